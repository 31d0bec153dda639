import { writeFlattened, writeSlot } from '../core/control/editing/attributes.js';
import { insertRecord } from '../core/control/editing/inserting.js';
import { blankRow } from '../core/control/editing/new-records.js';
import { changeToMany, destinationFor, keyValues, setToOne } from '../core/control/editing/relating.js';
import type { Graph } from '../core/control/graph/graph.js';
import { type ObjectRecord, recordIn, sameSlot } from '../core/control/graph/record.js';
import { fetchObjects } from '../core/control/reading/fetching.js';
import { isRequiredAfar } from '../core/control/saving/validation.js';
import { UsageError, ValidationError } from '../core/errors.js';
import { invalidArgument, isPlainObject, kindOf, withoutUndefined } from '../core/input.js';
import { decodeValue, encodeValue } from '../core/model/attribute-values.js';
import {
  type DirectRelationship,
  type Entity,
  type ForeignKey,
  familyOf,
  isKindOf,
  type Relationship,
  stepsOf,
} from '../core/model/entity.js';
import { isTemporary, type Row, type Stored } from '../core/model/stored.js';
import { restrictionValues } from '../core/query/restrictions.js';
import { AttributeFiller, type DraftRow } from './attribute-filler.js';

export type Values = Readonly<Record<string, unknown>>;

/** An object on its way into the context. */
interface Draft {
  readonly entity: Entity;
  readonly values: Record<string, unknown>;
  readonly row: DraftRow;
  /** The attributes whose values are decided. */
  readonly fixed: Set<number>;
  /** The attributes that others will refer to, which need values even if they are optional. */
  readonly wanted: number[];
  readonly origin: Origin;
  record?: ObjectRecord;
  /** What closes a cycle once it has been inserted. */
  readonly waiting: ((record: ObjectRecord) => void)[];
}

/** Why an object is made, and what that settles about it. */
interface Origin {
  /** The object that it is made for. */
  readonly owner?: Draft;
  /** Nobody asked for it: the owner only cannot be saved without. */
  readonly isImplied?: boolean;
  /** The last step from the owner to it. */
  readonly via?: { readonly foreignKey: ForeignKey; readonly kind: DirectRelationship['kind'] };
  /** Stored values that it must have, by the index of their attribute. */
  readonly pinned?: DraftRow;
}

const MAX_DEPTH = 200;

const isWritable = ({ abstract, readOnly, keyless }: Entity): boolean => !abstract && (!readOnly || keyless);

/** The draft, and the owners that need it in order to be saved. The nearest comes first. */
function chainOf(draft: Draft): Draft[] {
  const { owner, isImplied } = draft.origin;
  return [draft, ...(owner && isImplied ? chainOf(owner) : [])];
}

function depthOf({ owner }: Origin): number {
  return owner ? depthOf(owner.origin) + 1 : 0;
}

function referenceOver(entity: Entity, foreignKey: ForeignKey): DirectRelationship | undefined {
  const references = foreignKey.relationships.filter(
    (one) => one.kind === 'reference' && isKindOf(entity, one.entity),
  );
  return references.find(({ required }) => required) ?? references[0];
}

/** Inserts objects with all that they need, for one call of a factory. */
export class ObjectBuilder {
  /** As `Entity.attribute`. */
  readonly madeUp = new Set<string>();
  readonly #filler: AttributeFiller;

  /** `next` gives the number and the defaults of an entity's next object. */
  constructor(
    private readonly graph: Graph,
    private readonly next: (entity: Entity) => { n: number; defaults: Values },
  ) {
    this.#filler = new AttributeFiller(graph);
  }

  async build(wanted: Entity, given: Values, origin: Origin = {}): Promise<ObjectRecord> {
    const entity = familyOf(wanted).find(isWritable) ?? wanted;
    if (depthOf(origin) > MAX_DEPTH)
      throw invalidArgument(`The values or defaults of ${entity.name} ask for related objects without end`);
    const { n, defaults } = this.next(entity);
    const draft = this.#draft(entity, withoutUndefined(given), withoutUndefined(defaults), origin);
    const { values, row, fixed } = draft;
    // Where keys share a column, as a tenant's, the narrower one decides it.
    const foreignKeys = entity.foreignKeys.toSorted(
      (a, b) => a.holder.attributes.length - b.holder.attributes.length,
    );
    const isGiven = (key: ForeignKey): boolean =>
      ownerOver(draft, key) !== undefined ||
      recordIn(values[referenceOver(entity, key)?.name ?? '']) !== undefined;
    for (const key of [...foreignKeys.filter(isGiven), ...foreignKeys.filter((key) => !isGiven(key))])
      await this.#refer(draft, key);

    const afar = entity.relationships.filter(
      (one) =>
        one.kind !== 'reference' &&
        (Object.hasOwn(values, one.name) || (isRequiredAfar(one) && !leadsBack(one, origin))),
    );
    if (origin.via?.kind === 'reference') want(draft, origin.via.foreignKey);
    for (const [first] of afar.map(stepsOf)) if (first.kind === 'inverse') want(draft, first.foreignKey);
    for (const { name, index } of await this.#filler.fill(entity, n, row, fixed, draft.wanted)) {
      fixed.add(index);
      this.madeUp.add(`${entity.name}.${name}`);
    }
    const record = this.#insert(draft);
    for (const relationship of afar) await this.#populate(draft, record, relationship);
    for (const [name, flattened] of entity.flattenedAttributes)
      if (Object.hasOwn(values, name)) writeFlattened(record, flattened, values[name]);
    return record;
  }

  #draft(entity: Entity, given: Values, defaults: Values, origin: Origin): Draft {
    const row = blankRow(entity) as DraftRow;
    const fixed = new Set([...restrictionValues(entity)].map(([{ index }]) => index));
    const draft: Draft = { entity, values: {}, row, fixed, wanted: [], origin, waiting: [] };
    const slotsOf = (name: string): readonly { index: number }[] => {
      const relationship = entity.relationshipsByName.get(name);
      if (relationship?.kind === 'reference') return relationship.from.attributes;
      return entity.attributes.filter((attribute) => attribute.name === name);
    };
    // A default yields to whatever else sets its columns, under any name.
    const decided = new Set(Object.keys(given).flatMap((name) => slotsOf(name).map(({ index }) => index)));
    const yields = (name: string): boolean =>
      slotsOf(name).length > 0 &&
      slotsOf(name).every(({ index }) => decided.has(index) || origin.pinned?.[index] !== undefined);
    for (const [name, value] of Object.entries(defaults))
      if (!yields(name) && !leadsBack(entity.relationshipsByName.get(name), origin))
        draft.values[name] = value;
    Object.assign(draft.values, given);
    for (const attribute of entity.attributes) {
      const { name, index } = attribute;
      const refuse = (message: string) =>
        new ValidationError([{ entity: entity.name, id: null, key: name, message }]);
      if (Object.hasOwn(draft.values, name))
        fix(draft, index, encodeValue(attribute, draft.values[name], refuse));
      else if (origin.pinned?.[index] !== undefined) fix(draft, index, origin.pinned[index]);
    }
    return draft;
  }

  /** Settles what one foreign key points at. */
  async #refer(draft: Draft, foreignKey: ForeignKey): Promise<void> {
    const { entity, values, row, fixed } = draft;
    const reference = referenceOver(entity, foreignKey);
    const holders = foreignKey.holder.attributes.map(({ index }) => entity.attributes[index]);
    const targets = foreignKey.target.attributes;
    const destination = reference?.destination ?? foreignKey.target.entity;
    const given = reference && Object.hasOwn(values, reference.name) ? values[reference.name] : undefined;
    const pointAt = (target: ObjectRecord): void => {
      for (const [i, value] of keyValues(foreignKey, target).entries()) fix(draft, holders[i].index, value);
      if (reference) values[reference.name] = target.object;
    };
    const pinned: DraftRow = [];
    for (const [i, { index }] of holders.entries())
      if (fixed.has(index)) pinned[targets[i].index] = row[index];
    const next = { owner: draft, via: { foreignKey, kind: 'reference' as const }, pinned };

    if (given === null) {
      for (const { index, nullable } of holders)
        if (nullable || holders.length === 1) fix(draft, index, null);
      return;
    }
    if (isPlainObject(given)) return pointAt(await this.build(destination, given, next));
    if (reference && given !== undefined) return pointAt(destinationFor(this.graph, reference, given));
    const owner = ownerOver(draft, foreignKey);
    if (owner) return pointAt(owner);

    const hasValue = holders.every(({ index, nullable }) => !nullable || (row[index] ?? null) !== null);
    const isNeeded = reference?.required || (foreignKey.constraint && hasValue);
    if (!isNeeded || pinned.includes(null) || holders.some(({ readOnly }) => readOnly)) return;
    const isSettled = holders.every(({ index }) => fixed.has(index));
    const canBeMade = familyOf(destination).some(isWritable);
    const found = isSettled || !canBeMade ? await this.#find(destination, pinned) : undefined;
    if (found) return pointAt(found);
    if (!canBeMade)
      throw new UsageError(
        'READ_ONLY',
        `The factory cannot make a ${entity.name}: it needs a ${destination.name}, which is read-only or abstract, and the database has none`,
      );

    const earlier = chainOf(draft).find(
      (other) => isKindOf(other.entity, destination) && agrees(other, pinned),
    );
    if (earlier === undefined)
      return pointAt(await this.build(destination, {}, { ...next, isImplied: true }));
    if (earlier.record) return pointAt(earlier.record);
    // A cycle is closed when both ends are there. Until then, only the parts of a compound key need values.
    for (const [i, { index, primaryKey }] of holders.entries()) {
      if (earlier.fixed.has(targets[i].index)) fix(draft, index, earlier.row[targets[i].index]);
      else if (!primaryKey || entity.primaryKey.length === 1) fix(draft, index, undefined);
    }
    earlier.waiting.push((target) => {
      const record = draft.record as ObjectRecord;
      if (reference) setToOne(record, reference, target.object);
      else
        for (const [i, value] of keyValues(foreignKey, target).entries())
          writeSlot(record, holders[i], value);
    });
    want(earlier, foreignKey);
  }

  /** An object, saved or not, that has these values. */
  async #find(entity: Entity, pinned: DraftRow): Promise<ObjectRecord | undefined> {
    const attributes = entity.attributes.filter(({ index }) => pinned[index] !== undefined);
    const unsaved = this.graph.changes
      .records()
      .find(
        (record) =>
          record.exists && isKindOf(record.entity, entity) && hasValues(record.entity, record.values, pinned),
      );
    if (unsaved || pinned.some(isTemporary)) return unsaved;
    const [object] = await fetchObjects(this.graph, entity, {
      where: Object.fromEntries(attributes.map((one) => [one.name, decodeValue(one, pinned[one.index])])),
      orderBy: entity.primaryKey.map(({ name }) => ({ [name]: 'asc' })),
      limit: 1,
      ...(entity.softDelete && { deleted: 'include' }),
    });
    return recordIn(object);
  }

  #insert(draft: Draft): ObjectRecord {
    const { entity, row } = draft;
    const values = { ...draft.values };
    const settled = entity.attributes.filter(
      ({ index, name }) => draft.fixed.has(index) && row[index] !== undefined && !Object.hasOwn(values, name),
    );
    for (const attribute of settled)
      if (!isTemporary(row[attribute.index]) && !attribute.readOnly)
        values[attribute.name] = decodeValue(attribute, row[attribute.index]);
    // Objects that are yet to be made can only be related afterwards, and so can what is flattened across them.
    for (const { name, kind } of entity.relationships) if (kind !== 'reference') delete values[name];
    for (const name of entity.flattenedAttributes.keys()) delete values[name];
    const record = insertRecord(this.graph, entity, values);
    for (const attribute of settled)
      if (isTemporary(row[attribute.index])) writeSlot(record, attribute, row[attribute.index]);
    draft.record = record;
    for (const close of draft.waiting) close(record);
    this.#filler.note(entity, record.values as DraftRow);
    return record;
  }

  /** Fills a relationship whose key other rows hold. */
  async #populate(draft: Draft, record: ObjectRecord, relationship: Relationship): Promise<void> {
    const { name, toMany, destination } = relationship;
    const isImplied = !Object.hasOwn(draft.values, name);
    const given = isImplied ? (toMany ? [{}] : {}) : draft.values[name];
    if (toMany && !Array.isArray(given))
      throw invalidArgument(
        `${record.entity.name}.${name} takes an array of objects or values, not ${kindOf(given)}`,
      );
    const via = stepsOf(relationship).at(-1) as DirectRelationship;
    if (isImplied && chainOf(draft).some(({ origin }) => origin.isImplied && origin.via === via))
      throw invalidArgument(
        `The factory cannot make a ${record.entity.name}: each needs another through ${name}, without end. Give it its ${name}.`,
      );
    const origin = { owner: draft, isImplied, via };
    for (const member of toMany ? (given as unknown[]) : [given]) {
      const object = isPlainObject(member) ? (await this.build(destination, member, origin)).object : member;
      if (toMany) changeToMany(record, relationship, [object], true);
      else setToOne(record, relationship, object);
    }
  }
}

function fix({ row, fixed }: Draft, index: number, value: Stored | undefined): void {
  row[index] = value;
  fixed.add(index);
}

function want({ wanted }: Draft, { target }: ForeignKey): void {
  wanted.push(...target.attributes.map(({ index }) => index));
}

/** The object that the draft is made as a member of, if this is the key that makes it one. */
function ownerOver({ origin: { via, owner } }: Draft, foreignKey: ForeignKey): ObjectRecord | undefined {
  const isMember = via?.foreignKey === foreignKey && via.kind === 'inverse';
  return isMember && owner && isKindOf(owner.entity, foreignKey.target.entity) ? owner.record : undefined;
}

/** Whether the relationship starts by going back the way that the object was reached. */
function leadsBack(relationship: Relationship | undefined, { via }: Origin): boolean {
  const first = relationship && stepsOf(relationship)[0];
  return first !== undefined && first.foreignKey === via?.foreignKey && first.kind !== via.kind;
}

function hasValues(entity: Entity, row: Row, pinned: DraftRow): boolean {
  return pinned.every((value, index) => sameSlot(entity, index, row[index], value));
}

/** Whether the draft has these values, or can still get them. */
function agrees({ entity, row, fixed, record }: Draft, pinned: DraftRow): boolean {
  if (record) return hasValues(entity, record.values, pinned);
  return pinned.every((value, index) => !fixed.has(index) || sameSlot(entity, index, row[index], value));
}
