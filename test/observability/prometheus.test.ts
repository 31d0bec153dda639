import { readFileSync } from 'node:fs';
import { createRuntime } from 'eostack';
import { pino } from 'pino';
import { describe, expect, it, onTestFinished } from 'vitest';
import { databases } from '../support/databases.js';

/** Refuses a line that is not in the text format, or a sample outside its family. */
function samplesOf(text) {
  const samples = [];
  let family = '';
  for (const line of text.split(/(?<=\n)/)) {
    if (/^# HELP \w+ [^\\\n]+\n$/.test(line)) continue;
    const type = /^# TYPE (\w+) (counter|gauge|histogram)\n$/.exec(line);
    if (type) family = type[1];
    else {
      expect(line).toMatch(
        new RegExp(`^${family}(_bucket|_sum|_count)?(\\{\\w+="[^"]+"(,\\w+="[^"]+")*\\})? [\\d.e+-]+\\n$`),
      );
      samples.push({ name: /^\w+/.exec(line)[0], line, value: Number(line.split(' ')[1]) });
    }
  }
  return samples;
}

const valuesOf = (samples, name) =>
  samples.filter((sample) => sample.name === `eostack_${name}`).map(({ value }) => value);
const sumOf = (samples, name) => valuesOf(samples, name).reduce((sum, value) => sum + value);

describe.each(databases)('metrics on $kind', ({ create }) => {
  async function start(options) {
    const app = new URL('./app.ts', import.meta.url);
    const runtime = await createRuntime({
      app,
      database: (await create()).url,
      createSchema: true,
      ...options,
    });
    onTestFinished(() => runtime.close());
    return runtime;
  }

  it('count what the runtime did, and are all documented', async () => {
    const runtime = await start({ workers: 2 });
    await runtime.call.conflict();
    await runtime.call.addFeatures(['twin', 'twin']).catch(() => {});
    for (const id of ['a', 'b']) await runtime.session(id).call.countOften(1);
    const before = samplesOf(await runtime.metrics());
    await runtime.session('a').call.countOften(7);
    const text = await runtime.metrics();
    const samples = samplesOf(text);

    expect(sumOf(samples, 'queries_total') - sumOf(before, 'queries_total')).toBe(7);
    const totals = [
      'calls_total',
      'call_duration_seconds_count',
      'call_failures_total',
      'conflicts_total',
      'sessions',
      'worker_up',
    ];
    expect(totals.map((name) => sumOf(samples, name))).toEqual([5, 5, 1, 1, 2, 2]);
    const buckets = valuesOf(
      samples.filter(({ line }) => line.includes('worker="1"')),
      'call_duration_seconds_bucket',
    );
    expect(buckets).toEqual(buckets.toSorted((a, b) => a - b));
    expect(buckets.at(-1)).toBe(valuesOf(samples, 'calls_total')[0]);
    const docs = readFileSync(new URL('../../docs/observability.md', import.meta.url), 'utf8');
    for (const [, name] of text.matchAll(/^# TYPE eostack_(\w+)/gm)) expect(docs).toContain(`\`${name}\``);
  });

  it('show refusals and restarts, and leave out the stack of a worker that is down', async () => {
    const runtime = await start({ workers: 1, maxQueue: 1, logger: pino({ level: 'silent' }) });
    await Promise.allSettled([runtime.call.exit(), runtime.call.countOften(1)]);
    await expect.poll(async () => (await runtime.stats()).workers[0].restarts).toBe(1);
    const samples = samplesOf(await runtime.metrics());
    expect(['calls_refused_total', 'worker_restarts_total'].map((name) => sumOf(samples, name))).toEqual([
      1, 1,
    ]);
    await runtime.close();
    const closed = samplesOf(await runtime.metrics());
    expect([valuesOf(closed, 'worker_up'), valuesOf(closed, 'queries_total')]).toEqual([[0], []]);
  });
});
