import { checkKeys } from '../core/input.js';
import { compareSchema } from '../core/schema/compare-schema.js';
import { describeModel } from '../core/schema/describe-model.js';
import { listMismatches, reportSpelling, type SchemaMismatch } from '../core/schema/mismatches.js';
import { schemaDialectFor } from '../core/schema/schema-dialect-for.js';
import { connectionOf, inspecting, type SchemaTarget, sourceOf, TARGET_KEYS } from './schema-access.js';

/** What {@link checkSchema} found. */
export interface SchemaCheck {
  /** No mismatch is an error. */
  readonly ok: boolean;
  readonly mismatches: readonly SchemaMismatch[];
  /** A sentence for each sequence that is behind its table's keys, with the SQL that mends it. Absent for none. */
  readonly laggingSequences?: readonly string[];
}

export async function checkSchema(target: SchemaTarget): Promise<SchemaCheck> {
  checkKeys(target, TARGET_KEYS, 'checkSchema');
  const connection = connectionOf(target);
  const schema = describeModel(target.model, sourceOf(target).name, schemaDialectFor(connection));
  return inspecting(connection, async (channel) => {
    const difference = await compareSchema(channel, schema);
    const misspelt = (await channel.dialect.misspeltColumns?.(channel, schema.tables)) ?? [];
    const mismatches = [...listMismatches(difference), ...misspelt.map(reportSpelling)];
    const laggingSequences = await channel.dialect.laggingSequences(
      channel,
      difference.tables.map(({ live }) => live),
    );
    const ok = mismatches.every(({ severity }) => severity !== 'error');
    return { ok, mismatches, ...(laggingSequences.length > 0 && { laggingSequences }) };
  });
}
