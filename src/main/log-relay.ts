import { type Logger, levels } from 'pino';
import { isPlainObject } from '../core/input.js';
import type { LogLine } from '../workers/protocol/messages.js';
import { membersOf, objectsOf } from './log-line.js';

/** The levels that the host has added to pino's, or numbered anew. */
export function customLevelsOf(logger: Logger): Record<string, number> {
  const all = Object.entries(logger.levels?.values ?? {});
  return Object.fromEntries(all.filter(([label, value]) => levels.values[label] !== value));
}

/** The level for the workers' loggers. */
export function lowestLevelOf(logger: Logger): string {
  const all = Object.entries({ ...levels.values, ...customLevelsOf(logger) }).sort(([, a], [, b]) => a - b);
  return all.find(([label]) => logger.isLevelEnabled(label))?.[0] ?? 'silent';
}

/** Logs a worker's line again, so that the host's bindings, serializers, redaction and transports all apply. */
export function relayLine(host: Logger, line: LogLine): void {
  try {
    const [_level, ...members] = membersOf(line.text);
    const message = members.at(-1)?.[0] === 'msg' ? members.pop()?.[1] : undefined;
    for (const [key, value] of members) if (key === 'err') restoreTypes(value);
    const bindings = objectsOf(members);
    const fields = bindings.pop();
    const [base, label] = loggerFor(host, line);
    const logger = bindings.reduce((parent, more) => parent.child(more), base);
    Reflect.apply(Reflect.get(logger, label), logger, [fields, message]);
  } catch (error) {
    // The replies that travel with the line must still be delivered.
    process.emitWarning(error instanceof Error ? error : String(error));
  }
}

/** A child logger in the worker may have a level that the host lacks, or has turned off. */
function loggerFor(host: Logger, { label, level, byOwnLevel }: LogLine): [Logger, string] {
  const { values, labels } = host.levels ?? levels;
  const known = Object.hasOwn(values, label) ? label : labels[level];
  if (known !== undefined) return [byOwnLevel ? host.child({}, { level: known }) : host, known];
  return [host.child<never>({}, { level: label, customLevels: { [label]: level } }), label];
}

/** The host's serializer names an error after its constructor, which for these would be Object. */
function restoreTypes(value: unknown): void {
  if (!isPlainObject(value)) return;
  for (const member of Object.values(value)) restoreTypes(member);
  const { type, message } = value;
  if (typeof type !== 'string' || typeof message !== 'string') return;
  const named = Object.defineProperty(() => {}, 'name', { value: type });
  Object.setPrototypeOf(value, Object.create(null, { constructor: { value: named }, name: { value: type } }));
}
