import { types } from 'node:util';
import {
  checkKeys,
  invalidArgument,
  isDate,
  isError,
  isPlainObject,
  kindOf,
  quoted,
  suggestion,
} from '../../input.js';
import type { Entity } from '../../model/entity.js';
import { loadedRelated } from '../graph/links.js';
import { type ObjectRecord, recordIn } from '../graph/record.js';
import { Fault } from './faults.js';

const MAX_DEPTH = 500;

/** The object's visible attributes, read through its accessors. */
export function attributesOf({ entity, object }: ObjectRecord): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const { name, hidden } of entity.attributes)
    if (!hidden) values[name] = (object as typeof values)[name];
  for (const { name, hidden } of entity.flattenedAttributes.values())
    if (!hidden) values[name] = (object as typeof values)[name];
  return values;
}

/** Only the named relationships are followed, so a cycle in the graph ends where its key path does. */
export function toJSON(record: ObjectRecord, options: unknown): Record<string, unknown> {
  const json = attributesOf(record);
  for (const name in json) json[name] = withoutBigints(json[name]);
  // JSON.stringify passes the key.
  if (options === undefined || typeof options === 'string' || typeof options === 'number') return json;
  checkKeys(options, ['include'], 'toJSON');
  for (const [name, include] of branchesOf(record.entity, (options as { include?: unknown }).include ?? [])) {
    const relationship = record.entity.relationshipsByName.get(name);
    if (!relationship) continue;
    const members = loadedRelated(record, relationship).map(({ object }) =>
      (object as { toJSON(options: unknown): unknown }).toJSON({ include }),
    );
    json[name] = relationship.toMany ? members : (members[0] ?? null);
  }
  return json;
}

function withoutBigints(value: unknown): unknown {
  if (typeof value === 'bigint') return String(value);
  return Array.isArray(value) ? value.map(withoutBigints) : value;
}

function branchesOf(entity: Entity, include: unknown): Map<string, string[]> {
  if (!Array.isArray(include))
    throw invalidArgument(`include must be an array of key paths, not ${kindOf(include)}`);
  const branches = new Map<string, string[]>();
  for (const path of include) {
    const [name, ...rest] = (typeof path === 'string' ? path : '').split('.');
    if (!entity.relationshipsByName.has(name) || rest.length > 32) {
      throw invalidArgument(
        `${entity.name} has no relationship ${quoted(path)}. ${suggestion(name, entity.relationshipsByName.keys())}`,
      );
    }
    branches.set(name, [...(branches.get(name) ?? []), ...(rest.length > 0 ? [rest.join('.')] : [])]);
  }
  return branches;
}

/** Makes a value safe to send to another thread. Parts that are plain already are not copied. */
export function toPlainData(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) {
    if (typeof value === 'function' || typeof value === 'symbol') throw refusal(kindOf(value));
    return value;
  }
  if (depth > MAX_DEPTH) throw refusal(`data that is cyclic, or nested more than ${MAX_DEPTH} deep`);
  if (Array.isArray(value)) {
    let copy: unknown[] | undefined;
    for (let i = 0; i < value.length; i++) {
      const member = toPlainData(value[i], depth + 1);
      if (Object.is(member, value[i])) continue;
      copy ??= value.slice();
      copy[i] = member;
    }
    return copy ?? value;
  }
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null
    ? plainMembers(value, depth)
    : plainInstance(value, depth);
}

function plainMembers(value: object, depth: number): object {
  const members = value as Record<string, unknown>;
  let copy: Record<string, unknown> | undefined;
  let empty = true;
  for (const key in members) {
    empty = false;
    const member = toPlainData(members[key], depth + 1);
    if (Object.is(member, members[key])) continue;
    copy ??= { ...members };
    copy[key] = member;
  }
  if (empty && Object.getOwnPropertySymbols(value).length > 0)
    throw refusal('a spread object, which has no values. Spread its toJSON()');
  return copy ?? value;
}

function plainInstance(value: object, depth: number): unknown {
  const record = recordIn(value);
  const { toJSON: custom } = value as { toJSON?: (() => unknown) & { builtIn?: true } };
  if (record && custom?.builtIn) return plainMembers(attributesOf(record), depth);
  if (isDate(value) || isError(value) || types.isRegExp(value)) return value;
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return value;
  if (isPlainObject(value)) return plainMembers({ ...value }, depth);
  if (value instanceof Fault) throw refusal('a relationship. Return what its load() or get() gives');
  if (types.isMap(value)) return new Map(toPlainData([...value], depth + 1) as [unknown, unknown][]);
  if (types.isSet(value)) return new Set(toPlainData([...value], depth + 1) as unknown[]);
  if (typeof custom === 'function') return toPlainData(custom.call(value), depth + 1);
  if (Object.keys(value).length === 0)
    throw refusal(`a ${value.constructor?.name ?? 'class instance'}, which would arrive empty`);
  return plainMembers({ ...value }, depth);
}

function refusal(what: string): Error {
  return invalidArgument(`Arguments and results must be plain data, but this holds ${what}`);
}
