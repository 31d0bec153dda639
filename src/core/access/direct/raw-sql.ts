import type { ReplyOf, RequestOf, Written } from '../../control/object-store.js';
import { UsageError } from '../../errors.js';
import { quoted } from '../../input.js';
import type { Entity } from '../../model/entity.js';
import type { Stored } from '../../model/stored.js';
import type { AdaptorChannel } from '../adaptor.js';
import { WRITES } from '../catalog-effects.js';
import type { Decoder } from '../dialect/dialect.js';
import { type Source, schemaSlotsOf, wholeSlotsOf } from '../source.js';
import type { Statement, StatementResult } from '../statement.js';
import { openingOf, QUERY_VERBS, ROW_VERBS, verbOf } from '../statement-verbs.js';
import type { Transaction } from '../transaction.js';
import { atomic, writing } from './write-scope.js';

const TRANSACTION_VERBS = ['begin', 'start', 'commit', 'end', 'rollback', 'abort', 'savepoint', 'release'];
const CHANGES_SESSION = /^(?:reset|discard|set(?!\s+(?:local|transaction|constraints)\b))\b/;
/** Any statement that is neither one of these nor about rows may change the schema. */
const KEEPS_SCHEMA =
  /^(?:set|lock|notify|listen|unlisten|analy[sz]e|vacuum|checkpoint|reindex|truncate|refresh|copy|declare|fetch|move|close|create\s+temp(?:orary)?\s+table)\b/;

export async function runRawSql(
  source: Source,
  { statement: { parts, values }, writes }: RequestOf<'sql'>,
  transaction: Transaction | null,
): Promise<ReplyOf<'sql'>> {
  const text = parts.reduce((all, part, i) => all + source.adaptor.dialect.placeholder(i) + part);
  const verb = verbOf(text);
  if (TRANSACTION_VERBS.includes(verb)) {
    throw new UsageError(
      'UNSUPPORTED',
      `Raw SQL cannot run ${verb.toUpperCase()}, since the next statement may get another channel. Use ec.transaction().`,
    );
  }
  if (CHANGES_SESSION.test(openingOf(text))) {
    throw new UsageError(
      'UNSUPPORTED',
      `Raw SQL cannot run ${verb.toUpperCase()}, which would change one pooled channel for all its later users. Use SET LOCAL in ec.transaction(), or the URL's options.`,
    );
  }
  const { result, ...written } = await runStamped(source, { text, values }, writes, transaction);
  return { result: { rows: recordsOf(source, result), count: result.count }, ...written };
}

export async function callProcedure(
  source: Source,
  { name, args, writes }: RequestOf<'procedure'>,
  transaction: Transaction | null,
): Promise<ReplyOf<'procedure'>> {
  const call = await source.adaptor.dialect.procedureCall(name, args, async (statement) =>
    transaction
      ? (await transaction.channelFor(source)).run(statement)
      : source.pool.readPrimary((channel) => channel.run(statement)),
  );
  const { result, ...written } = await runStamped(source, call, writes, transaction);
  return { result: recordsOf(source, result), ...written };
}

/** Runs a statement of the program's, and stamps the entities named in `writes`, or all if it wrote. */
function runStamped(
  source: Source,
  { text, values }: Statement,
  writes: readonly string[] | null,
  transaction: Transaction | null,
): Promise<Written<StatementResult>> {
  const statement: Statement = { text, values, origin: 'program' };
  const verb = verbOf(text);
  const isQuery = QUERY_VERBS.includes(verb);
  const probe = isQuery && writes === null ? source.adaptor.writeProbe : undefined;
  const named = writes?.map((name) => entityNamed(source, name)) ?? null;
  return writing(source, transaction, async (channel, slots) => {
    const doubtful = await slotsWrittenBy(source, channel, text, named);
    const add = (): void => {
      for (const slot of doubtful) slots.add(slot);
    };
    if (probe) {
      // A function that it calls may write, and only the server knows.
      const probed = async (): Promise<StatementResult> => {
        const [result, { rows }] = await channel.runAll([statement, probe]);
        if (rows[0][0] === true) add();
        return result;
      };
      return transaction ? probed() : atomic(probed)(channel, slots);
    }
    if (named !== null || !isQuery || /\b(?:insert|update|delete|replace)\b/i.test(text)) add();
    return channel.run({
      ...statement,
      writes: slots.size > 0 || !isQuery,
      prepare: ROW_VERBS.includes(verb),
    });
  });
}

function entityNamed(source: Source, name: string): Entity {
  const entity = source.model.entity(name);
  if (entity.source.name === source.name) return entity;
  throw new UsageError(
    'INVALID_ARGUMENT',
    `writes names ${entity.name}, which is not in the data source ${quoted(source.name)}`,
  );
}

/** What the statement changes if it writes at all: everything, or the named entities and all that they reach. */
async function slotsWrittenBy(
  source: Source,
  channel: AdaptorChannel,
  text: string,
  named: readonly Entity[] | null,
): Promise<Set<number>> {
  const verb = verbOf(text);
  if (!ROW_VERBS.includes(verb) && !KEEPS_SCHEMA.test(openingOf(text))) return schemaSlotsOf(source);
  // SET TRANSACTION must come before any query, the catalog's too.
  if (!ROW_VERBS.includes(verb) && (named === null || (verb === 'set' && named.length === 0)))
    return wholeSlotsOf(named ?? source.entities);
  await source.catalog.load(channel);
  const { catalog, dependencies } = source;
  const code = catalog.schema.scanner.footprintOf({ text, mayWrite: true });
  if (code.changesSchema || (code.writesAnything && named === null)) return schemaSlotsOf(source);
  if (named === null) return wholeSlotsOf(source.entities);
  const reached = named.flatMap((entity) =>
    WRITES.flatMap((write) => dependencies.affectedBy(entity, write)),
  );
  return wholeSlotsOf([...named, ...reached, ...dependencies.changedOutsideModel(code)]);
}

function decodeNested(decode: Decoder, stored: Stored): unknown {
  if (stored === null) return null;
  return Array.isArray(stored) ? stored.map((item) => decodeNested(decode, item)) : decode(stored);
}

/** Rows by column name. */
function recordsOf(source: Source, { rows, columns }: StatementResult): Record<string, unknown>[] {
  const decoders = columns.map(({ type }) => source.adaptor.dialect.decoderFor(type));
  const keys = columns.map(({ name }, i) =>
    columns.findIndex((other) => other.name === name) < i ? `${name}:${i + 1}` : name,
  );
  return rows.map((row) =>
    Object.fromEntries(
      row.map((stored, i) => {
        const decode = decoders[i];
        return [keys[i], decode ? decodeNested(decode, stored) : stored];
      }),
    ),
  );
}
