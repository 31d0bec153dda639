import { describe, expect, it } from 'vitest';
import { WorkerLostError } from '../../src/index.js';
import { STREAM_WINDOW } from '../../src/workers/protocol/messages.js';
import { databases } from '../support/databases.js';
import { OverdrawnError } from './apps/bank.js';
import { failureOf, shared, total } from './fixtures.js';

async function drain(items, into = []) {
  for await (const item of items) into.push(item);
  return into;
}

const newProgress = () => new Int32Array(new SharedArrayBuffer(8));
const upTo = (length: number) => Array.from({ length }, (_, i) => i);

describe.each(databases)('streaming actions on $kind', ({ create }) => {
  const my = shared(create, { abandonedAfterMs: 3000 });
  const busyChannels = () => total(my.runtime, ({ stack }) => stack.channels.busy);

  it('deliver every item in order', async () => {
    for (const count of [0, 1, STREAM_WINDOW, 5000])
      expect(await drain(my.runtime.stream.numbers(count))).toEqual(upTo(count));
  });

  it('start at the first read, stay a window ahead of it, and stop with the reader', async () => {
    const progress = newProgress();
    const numbers = my.runtime.stream.numbers(1e9, progress);
    await my.runtime.call.echo('a round trip');
    expect(progress[0]).toBe(0);
    await numbers.next();
    await expect.poll(() => progress[0]).toBe(STREAM_WINDOW);
    await my.runtime.call.echo('a round trip');
    expect(progress[0]).toBe(STREAM_WINDOW);
    await numbers.return();
    await expect.poll(() => progress[1]).toBe(1);
    expect(await numbers.next()).toEqual({ done: true, value: undefined });
  });

  it('send objects from a cursor, and give its channel back when the loop is left', async () => {
    await Promise.all(upTo(300).map((i) => my.runtime.call.open('Holder', i)));
    expect(new Set((await drain(my.runtime.stream.accounts())).map(({ balance }) => balance)).size).toBe(300);
    for await (const account of my.runtime.stream.accounts()) {
      expect(account.name).toBe('Holder');
      expect(await busyChannels()).toBe(1);
      break;
    }
    await expect.poll(busyChannels).toBe(0);
  });

  it('deliver what came before a failure, and then the error', async () => {
    const items = [];
    const error = await failureOf(drain(my.runtime.stream.numbers(3, undefined, 'reject'), items));
    expect(error).toBeInstanceOf(OverdrawnError);
    expect(items).toEqual([0, 1, 2]);
  });

  it('end with their signal', async () => {
    const [controller, progress] = [new AbortController(), newProgress()];
    const numbers = my.runtime.with({ signal: controller.signal }).stream.numbers(1e9, progress);
    await numbers.next();
    controller.abort();
    expect((await failureOf(drain(numbers))).code).toBe('ABORTED');
    await expect.poll(() => progress[1]).toBe(1);
  });

  it('hold their session until they are found abandoned', async () => {
    const [session, progress] = [my.runtime.session('reader'), newProgress()];
    const numbers = session.stream.numbers(1e9, progress);
    await numbers.next();
    await session.call.echo('behind the stream');
    expect(progress[1]).toBe(1);
    expect((await failureOf(numbers.next())).cause.message).toMatch(/abandonedAfterMs/);
  });

  it('are not to be confused with plain actions', async () => {
    await expect(my.runtime.call.numbers(1)).rejects.toThrow('is for stream, not call');
    await expect(drain(my.runtime.stream.echo([1]))).rejects.toThrow('is for call, not stream');
    expect(() => my.runtime.stream.nombers(1)).toThrow('Did you mean "numbers"?');
  });

  it('fail when their worker dies', async () => {
    const error = await failureOf(drain(my.runtime.stream.numbers(3, undefined, 'exit')));
    expect(error).toBeInstanceOf(WorkerLostError);
  });
});
