import type { ActionContext, EditingContext, Model, ToOne } from '../src/index.js';
import { fromValue, TYPES, toValue } from './attribute-types.js';
import { looker, primaryKey, type Relationship, type Thing } from './look.js';
import { type Eostack, modelOf } from './model.js';
import { ON_PURPOSE, type Operation, type Report, type Scope, type Target } from './operations.js';
import { answer, type Question } from './questions.js';
import type { Values } from './rows.js';
import { attributesOf, entitiesOf, type Schema } from './schema.js';
import type { Caching } from './watchers.js';

interface State {
  child: EditingContext | null;
}

type Context = ActionContext<Model, State>;

/** The oracle's statements depend on the schema, so they cannot be literals in this file. */
const templateOf = (text: string) => Object.freeze(Object.assign([text], { raw: Object.freeze([text]) }));

/** One action: it performs operations, and knows nothing of what they should come to. */
class Action {
  readonly report: Report;
  readonly #api: Eostack;
  readonly #schema: Schema;
  readonly #look: ReturnType<typeof looker>;
  readonly #context: Context;
  /** A transaction may save these before the action is done with them. */
  readonly #inserted = new Map<string, Thing>();
  #rivalled = false;

  constructor(api: Eostack, schema: Schema, look: ReturnType<typeof looker>, context: Context) {
    this.#api = api;
    this.#schema = schema;
    this.#look = look;
    this.#context = context;
    this.report = { worker: context.worker, sights: [] };
  }

  async run(ec: EditingContext, operations: Operation[]): Promise<void> {
    for (const operation of operations) await this.#perform(ec, operation);
  }

  async #perform(ec: EditingContext, operation: Operation): Promise<unknown> {
    switch (operation.op) {
      case 'change': {
        const { attribute, type, n } = operation;
        const object = await this.#find(ec, operation.target);
        const old = object[attribute];
        object[attribute] = toValue(type, n === 0 ? null : TYPES[type].next(fromValue(type, old), n), old);
        return;
      }
      case 'increment': {
        const { target, attribute, type, n } = operation;
        const by = toValue(type, TYPES[type].next('0', n)) as number | bigint | string;
        return ec.increment(await this.#find(ec, target), attribute, by);
      }
      case 'insert': {
        const values = this.#valuesOf(operation);
        for (const [name, target] of Object.entries(operation.references))
          values[name] = await this.#find(ec, target);
        return this.#inserted.set(operation.label, ec.insert(operation.entity, values));
      }
      case 'delete':
        return ec.delete(await this.#find(ec, operation.target));
      case 'set':
      case 'add':
      case 'remove': {
        const relationship = (await this.#find(ec, operation.target))[operation.relationship] as Relationship;
        if (operation.other === null) return (relationship as ToOne<Thing | null>).set(null);
        const other = await this.#find(ec, operation.other);
        return operation.op === 'set' ? relationship.set(other) : relationship[operation.op](other);
      }
      case 'load':
        return ec.prefetch([await this.#find(ec, operation.target)], operation.relationships);
      case 'save':
        for (const object of ec.insertedObjects as Thing[]) this.#inserted.set(String(object.label), object);
        return ec.saveChanges();
      case 'undo':
      case 'redo':
        this.report.moved = ec[operation.op]();
        return;
      case 'throw':
        throw new Error(ON_PURPOSE);
      case 'dropChild':
        this.#context.state.child = null;
        return;
      case 'updateAll': {
        const { entity, label, attribute, type, value } = operation;
        return ec.updateAll(entity, label ? { label } : {}, { [attribute]: toValue(type, value) });
      }
      case 'deleteAll':
        return ec.deleteAll(operation.entity, { label: operation.label });
      case 'upsertAll':
        return ec.upsertAll(operation.entity, [this.#valuesOf(operation)], { on: ['label'] });
      case 'sql':
        return ec.query(this.#api.sql(templateOf(operation.text)), { writes: operation.writes });
      case 'look':
        return this.report.sights.push(await this.#look(ec, operation, await this.#unsaved(ec)));
      case 'within':
        return this.#within(ec, operation.scope, operation.operations);
      default:
        return ec[operation.op]();
    }
  }

  async #within(ec: EditingContext, scope: Scope, operations: Operation[]): Promise<void> {
    const { state, stack } = this.#context;
    const work = () => this.run(ec, operations);
    switch (scope) {
      case 'child':
        state.child ??= ec.child();
        return this.run(state.child, operations);
      case 'rival':
        if (this.#rivalled) return;
        this.#rivalled = true;
        return this.run(stack.editingContext(), operations);
      case 'rollback':
        return ec
          .transaction(() => this.run(ec, [...operations, { op: 'throw' }]))
          .catch((error) => {
            if (error.message !== ON_PURPOSE) throw error;
          });
      case 'namedLock':
        return stack.namedLock('oracle').withLock(work);
      default:
        return ec[scope](work);
    }
  }

  /** A child sees its parent's new objects too, unless it has deleted them. */
  async #unsaved(ec: EditingContext): Promise<Thing[]> {
    const inherited = ec === this.#context.state.child ? this.#context.ec.insertedObjects : [];
    const none = (error: { code?: string }) =>
      error.code === 'OBJECT_NOT_FOUND' ? [] : Promise.reject(error);
    const local = (await Promise.all(inherited.map((object) => ec.localInstance(object).catch(none)))).flat();
    return [
      ...ec.insertedObjects,
      ...local.filter((object) => !ec.deletedObjects.includes(object)),
    ] as Thing[];
  }

  async #find(ec: EditingContext, { family, label, key }: Target): Promise<Thing> {
    const object = key
      ? await ec.find(family, primaryKey(key))
      : ((await this.#unsaved(ec)).find((one) => one.label === label) ?? this.#inserted.get(label));
    if (!object) throw Object.assign(new Error(`${label} was not found`), { code: 'NOT_FOUND' });
    return object;
  }

  #valuesOf({
    entity,
    label,
    key,
    values,
  }: {
    entity: string;
    label: string;
    key?: object;
    values: Values;
  }): Record<string, unknown> {
    const [family] = this.#schema.families.filter((one) => entitiesOf(one).includes(entity));
    const types = attributesOf(family, entity);
    const typed = Object.entries(values).map(([name, text]) => [name, toValue(types[name], text)]);
    return { ...key, label, ...Object.fromEntries(typed) };
  }
}

export function appFor(api: Eostack, schema: Schema) {
  const look = looker(schema);
  return api.defineApp({
    model: modelOf(api, schema),
    context: { undoLevels: 100 },
    state: (): State => ({ child: null }),
    actions: {
      async run(context, operations: Operation[]): Promise<Report> {
        const action = new Action(api, schema, look, context);
        await action.run(context.ec, operations);
        return action.report;
      },
      ask({ ec }, question: Question, caching: Caching): Promise<unknown> {
        if (caching === 'fresh') ec.timestampLagMs = 0;
        return answer(api, ec, question, caching === 'cached');
      },
    },
  });
}
