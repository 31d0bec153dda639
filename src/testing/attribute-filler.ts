import type { Graph } from '../core/control/graph/graph.js';
import { fetchRows } from '../core/control/reading/reports.js';
import { UsageError } from '../core/errors.js';
import { type Attribute, type Entity, type ForeignKey, isKindOf } from '../core/model/entity.js';
import { checksOf, namesInBraces, namesInIndex } from '../core/model/schema-sql.js';
import { isTemporary, keyPart, type Stored } from '../core/model/stored.js';
import { sampleCount, sampleValue } from './sample-values.js';

/** A new object's values so far, by the index of their attribute. */
export type DraftRow = (Stored | undefined)[];

/** Attributes whose values together may be in one row only. */
interface UniqueSet {
  /** The topmost entity that it holds for. */
  readonly entity: Entity;
  readonly indexes: readonly number[];
  /** It holds for only some rows, which cannot be told here. */
  readonly isPartial?: boolean;
  readonly nullsNotDistinct?: boolean;
}

/** A lone key of these types is counted out by the save. */
const COUNTABLE = ['int', 'bigint', 'decimal'];

/** The entity and those that it inherits from, the root first. */
export function lineOf(entity: Entity): Entity[] {
  return entity.parent ? [...lineOf(entity.parent), entity] : [entity];
}

function indexesOf(entity: Entity, names: readonly string[]): number[] {
  return names.flatMap((name) => {
    const relationship = entity.relationshipsByName.get(name);
    if (relationship?.kind === 'reference') return relationship.from.attributes.map(({ index }) => index);
    return entity.attributesByName.get(name)?.index ?? [];
  });
}

function uniqueSetsOf(concrete: Entity, foreignKeys: readonly ForeignKey[]): UniqueSet[] {
  return lineOf(concrete).flatMap((entity) => {
    const isInherited = ({ index }: Attribute): boolean => index < (entity.parent?.attributes.length ?? 0);
    const whole = [
      ...(entity.parent ? [] : [entity.primaryKey]),
      ...entity.attributes.filter((one) => one.options.unique && !isInherited(one)).map((one) => [one]),
      // The values that a to-one refers to must lead to one row.
      ...foreignKeys
        .filter(
          ({ target, relationships }) =>
            target.entity === entity &&
            !target.primary &&
            relationships.some(({ kind }) => kind === 'reference'),
        )
        .map(({ target }) => target.attributes),
    ];
    const indexes = (entity.definition.indexes ?? []).filter(({ unique, exclude }) => unique || exclude);
    return [
      ...whole.map((set) => ({ entity, indexes: set.map(({ index }) => index) })),
      ...indexes.map(({ on, where, nullsNotDistinct }) => ({
        entity,
        indexes: indexesOf(
          entity,
          namesInIndex({ on }, (name) => entity.attributesByName.has(name)),
        ),
        isPartial: where !== undefined,
        nullsNotDistinct,
      })),
    ];
  });
}

/** Whether neither the model, the save nor the database gives the attribute a value that it must have. */
function isLacking({ entity, nullable, readOnly, primaryKey, options, type }: Attribute): boolean {
  if (nullable || readOnly || (options.default ?? options.onUpdate) !== undefined) return false;
  if (options.defaultSql !== undefined) return false;
  if (!primaryKey) return true;
  if (options.generated || lineOf(entity).some(({ definition }) => definition.keyProcedure)) return false;
  return entity.primaryKey.length > 1 || !COUNTABLE.includes(type.name);
}

function mayGiveWay({ entity, index, nullable, readOnly, options }: Attribute): boolean {
  const isForeign = entity.foreignKeys.some(({ holder }) =>
    holder.attributes.some((one) => one.index === index),
  );
  return (
    (nullable || options.default !== undefined) &&
    !readOnly &&
    !isForeign &&
    index !== entity.softDelete?.index
  );
}

/**
 * The number of a value that need not be unique. Checks mostly want a small positive value, or one that is greater
 * than an earlier attribute's.
 */
function plainNumberFor({ entity, name, type }: Attribute, n: number): number {
  if (type.name === 'enum' || type.name === 'boolean') return 1;
  const places = lineOf(entity)
    .flatMap(({ definition }) => checksOf(definition))
    .map(({ sql }) => namesInBraces(sql))
    .filter((names) => names.includes(name))
    .map((names) =>
      entity.attributes
        .filter((other) => names.includes(other.name) && other.type.name === type.name)
        .findIndex((other) => other.name === name),
    );
  return places.length === 0 || type.name === 'text' ? n : Math.max(...places) + 1;
}

/** Null where it cannot clash. Case and padding are left out, as a collation or an expression may do. */
function tupleOf({ entity, indexes, nullsNotDistinct }: UniqueSet, row: DraftRow): string | null {
  let tuple = '';
  for (const index of indexes) {
    const value = row[index];
    if (value === undefined || value === null) {
      if (!nullsNotDistinct || !entity.attributes[index].nullable) return null;
      tuple += 'n';
      continue;
    }
    const key = isTemporary(value) ? value : entity.attributes[index].type.key(value);
    const isText = entity.attributes[index].type.name === 'text' && typeof key === 'string';
    tuple += keyPart(isText ? key.trimEnd().toLowerCase() : key);
  }
  return tuple;
}

/** Makes up the attributes that new objects lack. It lasts for one call of a factory, in which no other writes. */
export class AttributeFiller {
  readonly #sets = new Map<Entity, UniqueSet[]>();
  /** By the set's entity and attributes. */
  readonly #taken = new Map<string, Set<string>>();
  /** The number that each attribute of a unique set last had, so that no search starts from the beginning again. */
  readonly #reached = new Map<Attribute, number>();

  constructor(private readonly graph: Graph) {}

  /**
   * Fills the row of an entity's nth object, and returns the attributes that it set. It leaves `fixed` ones alone,
   * and sets `wanted` ones although they could do without.
   */
  async fill(
    entity: Entity,
    n: number,
    row: DraftRow,
    fixed: ReadonlySet<number>,
    wanted: readonly number[],
  ): Promise<Attribute[]> {
    const sets = this.#setsOf(entity);
    const open = entity.attributes.filter(({ index }) => !fixed.has(index));
    const isUnique = ({ index }: Attribute): boolean => sets.some(({ indexes }) => indexes.includes(index));
    const filled = new Set<Attribute>();
    const set = async (attribute: Attribute, number: number): Promise<void> => {
      row[attribute.index] = attribute.type.encode(await sampleValue(attribute, number, isUnique(attribute)));
      filled.add(attribute);
      this.#reached.set(attribute, number);
    };
    for (const attribute of open) {
      const { index, readOnly, primaryKey, options } = attribute;
      const isWanted =
        wanted.includes(index) && !readOnly && !primaryKey && typeof options.default !== 'function';
      if ((row[index] ?? null) !== null || !(isWanted || isLacking(attribute))) continue;
      const next = Math.max(n, (this.#reached.get(attribute) ?? 0) + 1);
      await set(attribute, isUnique(attribute) ? next : plainNumberFor(attribute, n));
    }

    /** Steps through a set's combinations as an odometer does, and returns how many there are. */
    const advance = async (free: readonly Attribute[], step: number): Promise<number> => {
      let period = 1;
      for (const attribute of free) {
        if (step % period === 0) await set(attribute, (this.#reached.get(attribute) ?? 0) + 1);
        period *= sampleCount(attribute);
      }
      return period;
    };
    const steps = new Map<UniqueSet, number>();
    const rest = new Set(sets);
    // A step for one set may spoil another, so all are then looked at again.
    for (const unique of rest) {
      rest.delete(unique);
      const members = open.filter(({ index }) => unique.indexes.includes(index));
      const made = members.filter((one) => filled.has(one));
      // A null or a constant default gives way only where nothing else can.
      const defaulted = members.filter((one) => !filled.has(one) && mayGiveWay(one));
      const free = unique.isPartial ? made : [...made, ...defaulted];
      const tuple = tupleOf(unique, row);
      if (free.length === 0 || tuple === null || !(await this.#takenIn(unique)).has(tuple)) continue;
      const step = (steps.get(unique) ?? 0) + 1;
      steps.set(unique, step);
      if (step <= (await advance(free, step))) for (const other of sets) rest.add(other);
      else if (!unique.isPartial) throw exhausted(entity, free);
    }
    return [...filled];
  }

  /** Notes the values of an object that has been inserted. */
  note(entity: Entity, row: DraftRow): void {
    for (const unique of this.#setsOf(entity)) {
      const tuple = tupleOf(unique, row);
      if (tuple !== null) this.#taken.get(nameOf(unique))?.add(tuple);
    }
  }

  #setsOf(entity: Entity): UniqueSet[] {
    if (!this.#sets.has(entity))
      this.#sets.set(entity, uniqueSetsOf(entity, this.graph.host.model.foreignKeys));
    return this.#sets.get(entity) as UniqueSet[];
  }

  /** Migrations, the code under test and other factories may all have written rows. */
  async #takenIn(unique: UniqueSet): Promise<Set<string>> {
    const known = this.#taken.get(nameOf(unique));
    if (known) return known;
    const { entity, indexes } = unique;
    const attributes = indexes.map((index) => entity.attributes[index]);
    const select = attributes.map(({ name }) => name);
    const stored = await fetchRows(this.graph, entity, {
      select,
      ...(entity.softDelete && { deleted: 'include' }),
    });
    const rows = stored.map((values) => {
      const row: DraftRow = [];
      for (const { index, name, type } of attributes)
        row[index] = values[name] === null ? null : type.encode(values[name]);
      return row;
    });
    const unsaved = this.graph.changes.records().filter((record) => isKindOf(record.entity, entity));
    const tuples = [...rows, ...unsaved.map(({ values }) => values as DraftRow)].map((row) =>
      tupleOf(unique, row),
    );
    const taken = new Set(tuples.filter((tuple) => tuple !== null));
    this.#taken.set(nameOf(unique), taken);
    return taken;
  }
}

function nameOf({ entity, indexes }: UniqueSet): string {
  return `${entity.name} ${indexes}`;
}

function exhausted(entity: Entity, attributes: readonly Attribute[]): UsageError {
  const names = attributes.map(({ name }) => name).join(' and ');
  return new UsageError(
    'INVALID_STATE',
    `The factory cannot make another ${entity.name}: its ${names} must be unique, and every value is taken. Use one that exists.`,
  );
}
