import type { Lab } from '../harness/lab.js';
import type { Findings } from '../harness/part.js';
import { labelled, tableOf } from '../harness/tables.js';
import type { CallsApi } from '../processes/calls.js';
import { eostackPlan, Generator, MOSTLY_READS, startServer } from './servers.js';

/** Before it is warm, the time goes to compiling. */
const EFFORT = { rounds: 3, warmUpMs: 9000, sampleMs: 3000 };

/** Every call passes through the main thread, so its share of the CPU time bounds the workers that can be kept busy. */
export async function ceiling(lab: Lab): Promise<Findings> {
  const generator = new Generator(lab);
  const server = await startServer(lab, eostackPlan('ceiling-http', { workers: 1 }));
  const { call } = lab.start<CallsApi>('calls', 'eostack-ceiling');
  await call.open(await lab.database('postgres'), 1, {});
  const cases: { labels: string[]; run(ms: number): Promise<{ cpuUs: number; mainCpuUs: number }> }[] = [
    {
      labels: ['The 90/10 mix, called in the process'],
      run: (ms) => call.mixed(MOSTLY_READS.connections, ms),
    },
    { labels: ['The 90/10 mix, over HTTP'], run: (ms) => generator.observe(server, MOSTLY_READS, ms) },
    { labels: ['Actions that compute for about 1 ms'], run: (ms) => call.compute(ms) },
  ];
  const title = 'Main-thread cost for each call';
  const samples = await lab.measure(title, cases, EFFORT, async ({ run }, ms) => {
    const { cpuUs, mainCpuUs } = await run(ms);
    const otherCpuUs = cpuUs - mainCpuUs;
    return { mainCpuUs, otherCpuUs, workers: otherCpuUs / mainCpuUs, perSecond: 1e6 / mainCpuUs };
  });
  const readings = {
    mainCpuUs: 'Main thread, µs',
    otherCpuUs: 'Other threads, µs',
    workers: 'Ceiling, workers',
    perSecond: 'Ceiling, calls/s',
  };
  const notes = [
    'CPU time for each call, with one worker on PostgreSQL. The ceilings are worked out from it, not measured.',
  ];
  return {
    sections: [
      { id: 'ceiling', title, notes, table: tableOf(['Calls'], readings, labelled(cases, samples)) },
    ],
  };
}
