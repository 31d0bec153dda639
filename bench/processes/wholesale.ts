// One contender on the contended workload, with its callers in the same process.
import { pathToFileURL } from 'node:url';
import { closedLoop } from '../../src/tools/tune/closed-loop.js';
import { serve } from '../harness/child.js';
import { costedLoop } from '../harness/loop.js';
import { type Database, vacuum, withWitness } from '../shop/database.js';
import { Clients } from '../wholesale/clients.js';

let clients: Clients;
let direct: Database;

const api = {
  /** The contender reaches the database as `routed`. The audit goes straight to it. */
  async open(module: string, database: Database, routed: Database, settings: object, warehouses: number) {
    const { wholesaler } = await import(pathToFileURL(module).href);
    clients = new Clients(await wholesaler(routed, settings), warehouses);
    direct = database;
  },

  async run(callers: number, durationMs: number, leadInMs: number) {
    if (leadInMs > 0) await closedLoop(callers, leadInMs, () => clients.transact());
    const conflicts = async () => (await clients.wholesaler.conflicts?.()) ?? 0;
    const before = await conflicts();
    const sample = await costedLoop(callers, durationMs, () => clients.transact());
    await withWitness(direct, async (witness) => {
      await clients.audit(witness);
      await vacuum(witness, 'postgres', 'warehouses, districts');
    });
    return { ...sample, conflictsPer100: (100 * ((await conflicts()) - before)) / sample.calls };
  },
};

export type WholesaleApi = typeof api;

serve(api, () => clients?.wholesaler.close());
