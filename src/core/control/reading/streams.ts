import { setImmediate as nextTask } from 'node:timers/promises';
import { UsageError } from '../../errors.js';
import { checkInteger } from '../../input.js';
import type { Entity } from '../../model/entity.js';
import type { Row } from '../../model/stored.js';
import type { FetchSpecification, ResolvedPath } from '../../query/fetch-specification.js';
import type { Graph } from '../graph/graph.js';
import { registerAll } from '../graph/registration.js';
import type { Snapshot } from '../object-store.js';
import { badQuery, type Options, RANGE_KEYS, specificationFor, undeleted } from './fetching.js';
import { finishLoading } from './finding.js';
import { prefetchTree } from './prefetch-paths.js';
import { rawRow, rowQuery } from './reports.js';

const DEFAULT_BATCH_SIZE = 1000;

/** Reads a batch only when the last one is used up, and closes the cursor however the loop ends. */
async function* readCursor<Item, T>(
  graph: Graph,
  specification: FetchSpecification,
  paths: readonly ResolvedPath[] | null,
  batchSize: unknown,
  convert: (items: readonly Item[]) => Promise<T[]> | T[],
): AsyncGenerator<T[], void, undefined> {
  checkInteger(batchSize, 'batchSize', 1, 100_000, badQuery);
  const count = (batchSize as number | undefined) ?? DEFAULT_BATCH_SIZE;
  const { lock } = graph;
  const { store, settings, cursor } = await lock.run(graph, async () => ({
    store: graph.store,
    settings: graph.settings.held,
    cursor: await graph.store.request('openCursor', {
      specification,
      paths,
      transaction: graph.transactionId,
    }),
  }));
  try {
    for (let read = count; read === count; ) {
      // SQLite never yields to the event loop by itself, and a long stream must not starve the worker.
      await nextTask();
      graph.host.locks.currentTask?.throwIfAborted();
      yield await lock.run(graph, async () => {
        if (graph.settings.held?.key !== settings?.key)
          throw new UsageError('INVALID_STATE', "The context's settings have changed since the stream began");
        const items = (await store.request('readCursor', { cursor, count })) as readonly Item[];
        read = items.length;
        return convert(items);
      });
    }
  } finally {
    await store.request('closeCursor', { cursor });
  }
}

export async function* streamObjects(
  graph: Graph,
  name: string,
  options: Options = {},
): AsyncGenerator<object, void, undefined> {
  const entity: Entity = graph.host.model.entity(name);
  const specification = specificationFor(entity, options, [...RANGE_KEYS, 'prefetch', 'batchSize'], 'stream');
  const prefetch = prefetchTree(entity, options.prefetch);
  const convert = async (snapshots: readonly Snapshot[]): Promise<object[]> => {
    const records = undeleted(graph, registerAll(graph, entity, snapshots, 'unseen'), options);
    await finishLoading(graph, records, prefetch);
    return records.map(({ object }) => object);
  };
  for await (const batch of readCursor(graph, specification, null, options.batchSize, convert))
    for (const object of batch) yield object;
}

export async function* streamRows(
  graph: Graph,
  name: string,
  options: Options = {},
): AsyncGenerator<Record<string, unknown>, void, undefined> {
  const entity = graph.host.model.entity(name);
  const { specification, paths, columns } = rowQuery(entity, options, ['batchSize'], 'streamRows');
  const convert = (rows: readonly Row[]): Record<string, unknown>[] =>
    rows.map((row) => rawRow(columns, row));
  for await (const batch of readCursor(graph, specification, paths, options.batchSize, convert))
    for (const row of batch) yield row;
}
