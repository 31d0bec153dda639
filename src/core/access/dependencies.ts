import { ANY_WRITE, slotsReading } from '../control/stamps.js';
import { type Attribute, type Entity, familyOf } from '../model/entity.js';
import type { Model } from '../model/model.js';
import type { Schema } from './catalog.js';
import { type Operation, type Reads, type RowSecurity, WRITES } from './catalog-effects.js';
import type { Footprint } from './sql-scanner.js';

/** What the rows of an entity and its sub-entities depend on, besides themselves. */
interface ReadSet extends Reads {
  readonly slots: readonly number[] | undefined;
  readonly rowSecurity: RowSecurity;
}

/** The read sets and write sets of one data source's entities, under one schema. docs/read-sets.md has the rules. */
export class Dependencies {
  readonly #model: Model;
  readonly #entities: readonly Entity[];
  readonly #schema: Schema;
  /** The relations that entities are mapped onto. Only those have slots. */
  readonly #mapped: ReadonlySet<string>;
  /** By the entity's index. */
  readonly #readSets: (ReadSet | undefined)[] = [];
  #atCommit: ReadonlySet<Entity> | undefined;
  #byReading: ReadonlyMap<Entity, readonly Entity[]> | undefined;

  constructor(model: Model, entities: readonly Entity[], schema: Schema) {
    this.#model = model;
    this.#entities = entities;
    this.#schema = schema;
    this.#mapped = new Set(entities.flatMap((entity) => this.#relationsOf(entity)));
  }

  /** For `ReadMark.reads`. Undefined in the plain case. */
  slotsReadBy(entity: Entity): readonly number[] | undefined {
    return this.#readSetOf(entity).slots;
  }

  /** For a fragment of a query. A table outside the model has no slot, so any write may be to it. */
  slotsReadBySql(expression: string): readonly number[] {
    const { reads, readsAnything } = this.#schema.graph.readBy(this.#footprintOf(expression));
    if (readsAnything || [...reads].some((id) => !this.#mapped.has(id))) return [ANY_WRITE];
    return slotsReading(
      this.#entities.filter((entity) => this.#relationsOf(entity).some((id) => reads.has(id))),
    );
  }

  /** Whether rows may be kept from us. A transaction can take another role. */
  isFiltered(entity: Entity, inTransaction: boolean): boolean {
    const { rowSecurity } = this.#readSetOf(entity);
    return rowSecurity === 'active' || (inTransaction && rowSecurity === 'possible');
  }

  /** The entities in which a write of this one can change rows that it does not name. */
  affectedBy(entity: Entity, operation: Exclude<Operation, 'select'>): Entity[] {
    const { graph, tables } = this.#schema;
    const own = this.#relationsOf(entity);
    const affected = entity.tables.flatMap((table) => tables.get(table)?.affects[operation] ?? []);
    const texts = operation === 'delete' ? [] : entity.attributes.map(({ options }) => options.writeFormat);
    if (operation === 'insert') texts.push(inheritedOption(entity, 'keyProcedure'));
    return union([
      this.#entities.filter(
        (other) =>
          other.tables.some((table) => affected.includes(table)) ||
          (other.root !== entity.root && this.#relationsOf(other).some((id) => own.includes(id))),
      ),
      ...own.map((id) => this.#readersOfUnmapped(graph.changedThrough(id, operation))),
      ...texts.map((text) => (text ? this.#changedIn(graph.changedBy(this.#footprintOf(text))) : [])),
      // A save may read its rows back.
      this.writtenByReading.get(entity) ?? [],
    ]);
  }

  /** The entities that a deferred trigger can change. */
  get writtenAtCommit(): ReadonlySet<Entity> {
    this.#atCommit ??= new Set(this.#schema.graph.changedAtCommit().flatMap((ids) => this.#changedIn(ids)));
    return this.#atCommit;
  }

  /** For each entity whose view, policy or attribute calls a function that writes: what a SELECT of it can change. */
  get writtenByReading(): ReadonlyMap<Entity, readonly Entity[]> {
    this.#byReading ??= new Map(
      this.#entities
        .map((entity) => [entity, this.#changedByReading(entity)] as const)
        .filter(([, changed]) => changed.length > 0),
    );
    return this.#byReading;
  }

  /** The entities that a statement can change by way of tables outside the model, for which `writes` has no names. */
  changedOutsideModel({ writes }: Footprint): Entity[] {
    const outside = [...writes].filter((id) => !this.#mapped.has(id));
    return union(
      outside.flatMap((id) => [
        this.#readersOfUnmapped(new Set([id])),
        ...WRITES.map((write) => this.#changedIn(this.#schema.graph.changedThrough(id, write))),
      ]),
    );
  }

  #changedByReading(entity: Entity): Entity[] {
    const { graph } = this.#schema;
    // Whoever declares what unreadable SQL depends on vouches that it writes nothing.
    const unless = (declared: unknown, ids: Set<string> | null): Entity[] =>
      ids === null && declared ? [] : this.#changedIn(ids);
    return union([
      ...this.#relationsOf(entity).map((id) =>
        unless(inheritedOption(entity, 'dependsOn'), graph.changedThrough(id, 'select')),
      ),
      ...this.#computed(entity).map(({ code, declared }) => unless(declared, graph.changedBy(code))),
    ]);
  }

  #changedIn(ids: ReadonlySet<string> | null): Entity[] {
    if (ids === null) return [...this.#entities];
    if (ids.size === 0) return [];
    const mapped = this.#entities.filter((entity) => this.#relationsOf(entity).some((id) => ids.has(id)));
    return union([mapped, this.#readersOfUnmapped(ids)]);
  }

  /** A table outside the model has no slot for a read set to hold, so its writer stamps its readers. */
  #readersOfUnmapped(ids: ReadonlySet<string> | null): readonly Entity[] {
    if (ids === null) return this.#entities;
    const unmapped = [...ids].filter((id) => !this.#mapped.has(id));
    if (unmapped.length === 0) return [];
    return this.#entities.filter((entity) => {
      const { reads, readsAnything } = this.#readSetOf(entity);
      return readsAnything || unmapped.some((id) => reads.has(id));
    });
  }

  #readSetOf(entity: Entity): ReadSet {
    this.#readSets[entity.index] ??= this.#makeReadSet(entity);
    return this.#readSets[entity.index] as ReadSet;
  }

  #makeReadSet(entity: Entity): ReadSet {
    const { graph } = this.#schema;
    const reads = new Set<string>();
    const named = new Set<Entity>();
    const readers = new Set(familyOf(entity));
    let readsAnything = false;
    const take = (found: Reads, declared: readonly string[] | undefined): void => {
      for (const id of found.reads) reads.add(id);
      readsAnything ||= found.readsAnything && declared === undefined;
      for (const other of declared?.flatMap((name) => familyOf(this.#model.entity(name))) ?? []) {
        named.add(other);
        if (other.source === entity.source) readers.add(other);
      }
    };
    for (const reader of readers) {
      const declared = inheritedOption(reader, 'dependsOn');
      take({ reads, readsAnything: false }, declared);
      for (const id of this.#relationsOf(reader)) take(graph.readThrough(id), declared);
      for (const { code, declared } of this.#computed(reader)) take(graph.readBy(code), declared);
    }
    const read = this.#entities.filter((other) => this.#relationsOf(other).some((id) => reads.has(id)));
    const slots = readsAnything ? [ANY_WRITE] : slotsReading([...named, ...read]);
    return {
      reads,
      readsAnything,
      slots: slots.length > 0 ? slots : undefined,
      rowSecurity: this.#rowSecurityOf(entity),
    };
  }

  #rowSecurityOf(entity: Entity): RowSecurity {
    const { graph } = this.#schema;
    const own = familyOf(entity).flatMap((member) => this.#relationsOf(member));
    const direct = own.map((id) => graph.rowSecurityOf(id));
    // A view reads with its owner's rights, so what applies to our role tells nothing.
    const beneath = own.flatMap((id) => [...graph.readThrough(id).reads]);
    if (direct.includes('active')) return 'active';
    if (direct.includes('possible')) return 'possible';
    return beneath.some((id) => graph.rowSecurityOf(id) !== 'none') ? 'active' : 'none';
  }

  /** The SQL of the entity's derived attributes and read formats. */
  #computed(entity: Entity): { code: Footprint; declared: readonly string[] | undefined }[] {
    const sqlOf = ({ options }: Attribute): string =>
      `${options.derived?.replace(/\{\w+\}/g, '()') ?? ''} ${options.readFormat?.replaceAll('%P', '()') ?? ''}`;
    return entity.attributes
      .filter(({ options }) => options.derived ?? options.readFormat)
      .map((attribute) => ({
        code: this.#footprintOf(sqlOf(attribute)),
        declared: attribute.options.dependsOn ?? inheritedOption(entity, 'dependsOn'),
      }));
  }

  #footprintOf(expression: string): Footprint {
    return this.#schema.scanner.footprintOf({ text: expression, mayWrite: false });
  }

  #relationsOf({ tables }: Entity): string[] {
    return tables.flatMap((table) => this.#schema.tables.get(table)?.id ?? []);
  }
}

/** The entity's own option, or else the one that it inherits. */
export function inheritedOption<Name extends 'dependsOn' | 'keyProcedure'>(
  entity: Entity,
  name: Name,
): Entity['definition'][Name] | undefined {
  return entity.definition[name] ?? (entity.parent ? inheritedOption(entity.parent, name) : undefined);
}

function union(lists: readonly (readonly Entity[])[]): Entity[] {
  return [...new Set(lists.flat())];
}
