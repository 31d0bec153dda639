import { UsageError, ValidationError } from '../../errors.js';
import { decodeValue, encodeValue } from '../../model/attribute-values.js';
import type { Attribute, Entity, FlattenedAttribute } from '../../model/entity.js';
import type { Graph } from '../graph/graph.js';
import { notLoaded, relatedAlong } from '../graph/links.js';
import { bitOf, type ObjectRecord, Placeholder, referenceTo, type Slot, sameSlot } from '../graph/record.js';
import { rewind } from '../graph/registration.js';
import { runningRecording, writeInLiveAction } from '../recording.js';

export function invalid(record: ObjectRecord, key: string | null, message: string): ValidationError {
  return new ValidationError([referenceTo(record, { key, message })]);
}

export function checkWritable(graph: Graph, entity: Entity): void {
  graph.lock.checkHeld();
  if (graph.readOnly) {
    throw new UsageError(
      'READ_ONLY',
      `The shared context is read-only. Use ec.localInstance(object) to change a ${entity.name}.`,
    );
  }
  if (runningRecording(graph.host.locks)) throw writeInLiveAction(`change a ${entity.name}`);
  if (entity.readOnly && !entity.keyless) throw new UsageError('READ_ONLY', `${entity.name} is read-only`);
}

/** A stored row is written by its key. */
export function checkKeyed({ entity, snapshot }: ObjectRecord): void {
  if (snapshot?.key === null) throw unfindable(entity);
}

function unfindable({ name, keyless }: Entity): UsageError {
  const message = keyless
    ? `A stored ${name} is read-only, since it has no primary key. Use updateAll or deleteAll.`
    : `This ${name} is read-only, since the database would not let it be read back`;
  return new UsageError('READ_ONLY', message);
}

export function checkRegistered(record: ObjectRecord): void {
  const { graph, entity, key } = record;
  if (!record.exists) throw new UsageError('INVALID_STATE', `This ${entity.name} has been deleted`);
  if (key === null || record.touched || graph.identity.get(entity, key) === record) return;
  throw new UsageError(
    'INVALID_STATE',
    `This ${entity.name} left its context when that was reset. Fetch it again.`,
  );
}

export function checkEditable(record: ObjectRecord): void {
  checkWritable(record.graph, record.entity);
  checkKeyed(record);
  checkRegistered(record);
}

export function newPlaceholder(graph: Graph, attribute: Attribute): Placeholder {
  return new Placeholder(graph.host.nextTemporaryKey(), attribute.entity.root.index, attribute.index);
}

export function readAttribute(record: ObjectRecord, attribute: Attribute): unknown {
  const { graph } = record;
  record.noteRead(bitOf(attribute.index));
  if (!attribute.type.mutable) return decodeValue(attribute, record.values[attribute.index]);
  return graph.lentValues.read(record, attribute, writeAttribute);
}

export function writeAttribute(record: ObjectRecord, attribute: Attribute, value: unknown): void {
  checkEditable(record);
  const stored = encodeValue(attribute, value, (reason) => invalid(record, attribute.name, reason));
  if (attribute.readOnly || (attribute.options.version && record.snapshot !== null)) {
    if (sameSlot(record.entity, attribute.index, record.values[attribute.index], stored)) return;
    throw new UsageError('READ_ONLY', `${record.entity.name}.${attribute.name} is read-only`);
  }
  writeSlot(record, attribute, stored);
}

export function isKeyFixed(record: ObjectRecord): boolean {
  return record.snapshot !== null;
}

/** An edit that the next save must make true, even if the snapshot has that value already. */
export function assignSlot(record: ObjectRecord, index: number, value: Slot): void {
  const { graph, entity, snapshot } = record;
  const { primaryKey, readOnly } = entity.attributes[index];
  graph.edit(record, index, value);
  if (snapshot !== null && !primaryKey && !readOnly && Object.is(record.values[index], snapshot.row[index])) {
    graph.changes.noteAssigned(record, index);
    record.noteRead(0);
  }
}

/** Sets a stored value. Where the record is new, the foreign keys that point at it follow. */
export function writeSlot(record: ObjectRecord, attribute: Attribute, value: Slot): void {
  const { graph, entity } = record;
  const { index } = attribute;
  if (record.snapshot === null) {
    writeWithFollowers(record, attribute, value);
    return;
  }
  if (attribute.primaryKey && !sameSlot(entity, index, record.values[index], value)) {
    throw new UsageError(
      'READ_ONLY',
      `${entity.name}.${attribute.name} is part of the primary key, which cannot change once it is saved`,
    );
  }
  const asRead = graph.conflicts.takeRowAsRead(record, index);
  if (asRead) rewind(record, asRead, index);
  assignSlot(record, index, value);
}

function writeWithFollowers(record: ObjectRecord, attribute: Attribute, value: Slot): void {
  const { graph, entity } = record;
  const { index } = attribute;
  const stored = attribute.primaryKey && value === null ? newPlaceholder(graph, attribute) : value;
  const followers: [ObjectRecord, number][] = [];
  for (const { holder, target } of graph.host.traitsOf(entity).referringKeys) {
    const at = target.attributes.findIndex((other) => other.index === index);
    const key = at < 0 ? null : target.keyOf(record.values);
    if (key === null) continue;
    for (const follower of graph.changes.pendingFor(holder, key) ?? []) {
      if (follower !== record && holder.keyOf(follower.values) === key)
        followers.push([follower, holder.attributes[at].index]);
    }
  }
  graph.edit(record, index, stored);
  for (const [follower, slot] of followers) writeSlot(follower, follower.entity.attributes[slot], stored);
}

function flattenedOwner(record: ObjectRecord, { name, path }: FlattenedAttribute): ObjectRecord | undefined {
  const owners = relatedAlong(record, path);
  if (owners === undefined)
    throw notLoaded(record, `${path.map((step) => step.name).join('.')}, which ${name} reads from,`);
  return owners[0];
}

export function readFlattened(record: ObjectRecord, flattened: FlattenedAttribute): unknown {
  const owner = flattenedOwner(record, flattened);
  record.seen = record.graph.turn.number;
  return owner ? readAttribute(owner, owner.entity.attributes[flattened.target.index]) : null;
}

export function writeFlattened(record: ObjectRecord, flattened: FlattenedAttribute, value: unknown): void {
  const owner = flattenedOwner(record, flattened);
  if (owner) writeAttribute(owner, owner.entity.attributes[flattened.target.index], value);
  else if (value !== null) {
    throw invalid(
      record,
      flattened.name,
      `cannot be set while there is no ${flattened.path.map((step) => step.name).join('.')}`,
    );
  }
}
