import { EditingContext } from '../core/control/context/editing-context.js';
import type { EntityName, IsUntyped, RelationshipsOf } from '../core/control/context/model-types.js';
import type { DestinationOf, InsertValues, ObjectOf } from '../core/control/context/types.js';
import type { Graph } from '../core/control/graph/graph.js';
import { DatabaseError, ValidationError } from '../core/errors.js';
import { checkInteger, invalidArgument, isPlainObject, kindOf, withoutUndefined } from '../core/input.js';
import type { RelationshipDefinition } from '../core/model/definition.js';
import type { Entity } from '../core/model/entity.js';
import type { Model } from '../core/model/model.js';
import { lineOf } from './attribute-filler.js';
import { ObjectBuilder, type Values } from './object-builder.js';

/** An object has an `entityName`, so one of the wrong entity does not pass for values. */
type Nested<M extends Model, Name> = FactoryValues<M, Name> & { readonly entityName?: never };

type Related<M extends Model, R> =
  R extends RelationshipDefinition<infer Name, infer Many>
    ? Many extends true
      ? readonly (ObjectOf<M, Name & EntityName<M>> | Nested<M, Name>)[]
      : DestinationOf<M, R> | Nested<M, Name>
    : never;

/** What a factory can be given for an object. A relationship takes objects, or the values of new ones. */
export type FactoryValues<M extends Model, Name> =
  IsUntyped<M> extends true
    ? Readonly<Record<string, unknown>>
    : {
        readonly [K in keyof InsertValues<M, Name>]?: K extends keyof RelationshipsOf<M, Name>
          ? Related<M, RelationshipsOf<M, Name>[K]>
          : InsertValues<M, Name>[K];
      };

/** Conditional, so that the compiler knows the model and entity before it reads a function, whose literals it would widen. */
type Numbered<M extends Model, Name> = M extends unknown
  ? Name extends unknown
    ? FactoryValues<M, Name> | ((n: number) => FactoryValues<M, Name>)
    : never
  : never;

/** By entity: the values that its objects start with, or a function of the object's number, which counts from 1. */
export type FactoryDefaults<M extends Model> = {
  readonly [Name in EntityName<M>]?: Numbered<M, Name>;
};

const MAX_COUNT = 1_000_000;
const LISTED = 10;
/** The class of SQLSTATE for a value that its column's type refuses. */
const DATA_EXCEPTION = '22';

function checkValues(values: unknown, what: string): Values {
  if (isPlainObject(values)) return values;
  throw invalidArgument(`${what} must be a plain object, not ${kindOf(values)}`);
}

/** Makes valid objects in one editing context, from as few values as a test cares about. Made by `createFactory`. */
export class Factory<M extends Model = Model> {
  /** The context that its objects live in. */
  readonly ec: EditingContext<M>;
  readonly #graph: Graph;
  readonly #defaults: ReadonlyMap<string, unknown>;
  /** How many objects each hierarchy has had. */
  readonly #counts = new Map<Entity, number>();

  /** @internal */
  constructor(ec: EditingContext<M>, defaults: FactoryDefaults<M>) {
    this.ec = ec;
    this.#graph = Reflect.get(ec, 'graph');
    this.#defaults = new Map(Object.entries(withoutUndefined(checkValues(defaults, "A factory's defaults"))));
    for (const [name, values] of this.#defaults) {
      this.#graph.host.model.entity(name);
      if (typeof values !== 'function') checkValues(values, `The defaults of ${name}`);
    }
  }

  /** Inserts an object with all that it requires, and saves the context. */
  async create<Name extends EntityName<M>>(
    entity: Name,
    values?: FactoryValues<M, NoInfer<Name>>,
  ): Promise<ObjectOf<M, Name>> {
    return (await this.#make(entity, 1, () => values, true))[0];
  }

  /** The same for several objects, in one save. A function is given each one's index, from 0. */
  async createMany<Name extends EntityName<M>>(
    entity: Name,
    count: number,
    values?: Numbered<M, NoInfer<Name>>,
  ): Promise<ObjectOf<M, Name>[]> {
    checkInteger(count ?? null, 'count', 0, MAX_COUNT);
    return this.#make(
      entity,
      count,
      (index) => (typeof values === 'function' ? values(index) : values),
      true,
    );
  }

  /** As `create`, but without the save. */
  async build<Name extends EntityName<M>>(
    entity: Name,
    values?: FactoryValues<M, NoInfer<Name>>,
  ): Promise<ObjectOf<M, Name>> {
    return (await this.#make(entity, 1, () => values, false))[0];
  }

  /** A failure leaves the context as it was, so that it does not fail the next save too. */
  #make<Name extends EntityName<M>>(
    name: Name,
    count: number,
    valuesAt: (index: number) => unknown,
    saves: boolean,
  ): Promise<ObjectOf<M, Name>[]> {
    const graph = this.#graph;
    const entity = graph.host.model.entity(name);
    const builder = new ObjectBuilder(graph, (next) => this.#next(next));
    return this.ec.withLock(async () => {
      graph.lentValues.collect();
      const checkpoint = graph.journal.open();
      try {
        const objects: ObjectOf<M, Name>[] = [];
        for (let i = 0; i < count; i++) {
          const values = checkValues(valuesAt(i) ?? {}, `The values of a new ${name}`);
          objects.push((await builder.build(entity, values)).object as ObjectOf<M, Name>);
        }
        if (saves)
          await this.ec.saveChanges().catch((error) => Promise.reject(withAdvice(error, builder.madeUp)));
        return objects;
      } catch (error) {
        graph.lentValues.discard();
        graph.journal.rollBack(checkpoint);
        throw error;
      } finally {
        graph.journal.close(checkpoint);
      }
    });
  }

  #next(entity: Entity): { n: number; defaults: Values } {
    const n = (this.#counts.get(entity.root) ?? 0) + 1;
    this.#counts.set(entity.root, n);
    const layers = lineOf(entity).map(({ name }) => {
      const given = this.#defaults.get(name) ?? {};
      return checkValues(typeof given === 'function' ? given(n) : given, `The defaults of ${name}`);
    });
    return { n, defaults: Object.assign({}, ...layers) };
  }
}

/** Checks and hooks can ask more of a value than a factory can know. */
function withAdvice(error: unknown, madeUp: ReadonlySet<string>): unknown {
  const names = [...madeUp].filter((name) => {
    if (error instanceof ValidationError)
      return error.failures.some(({ entity, key }) =>
        key ? name === `${entity}.${key}` : name.startsWith(`${entity}.`),
      );
    return (
      error instanceof DatabaseError &&
      (error.code === 'CHECK_VIOLATION' || error.databaseCode?.startsWith(DATA_EXCEPTION))
    );
  });
  if (names.length === 0) return error;
  const listed = names.slice(0, LISTED).join(', ') + (names.length > LISTED ? ', …' : '');
  (error as Error).message +=
    `\nThe factory made up ${listed}. If one is at fault, give it a value, or a default in createFactory.`;
  return error;
}

/**
 * A factory for a context's model. Take the context from the stack or runtime under test, whose caches then know of
 * every save.
 */
export function createFactory<M extends Model>(
  ec: EditingContext<M>,
  defaults: FactoryDefaults<NoInfer<M>> = {},
): Factory<M> {
  if (ec instanceof EditingContext) return new Factory(ec, defaults);
  throw invalidArgument(
    `createFactory takes an editing context, such as runtime.editingContext(), not ${kindOf(ec)}`,
  );
}
