import inspector from 'node:inspector';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { sqlite } from '../support/databases.js';
import { appNamed, failureOf, start } from './fixtures.js';

const HANG_MS = 200;

/** Attaches to one of the process's threads, as an editor does. */
async function attach(threadId: number) {
  const session = new inspector.Session();
  session.connect();
  onTestFinished(() => session.disconnect());
  const heard: string[] = [];
  let sessionId: string;
  session.on('NodeWorker.attachedToWorker', ({ params }) => {
    if (params.workerInfo.title.startsWith(`[worker ${threadId}]`)) sessionId = params.sessionId;
  });
  session.on('NodeWorker.receivedMessageFromWorker', ({ params }) => {
    const { id, method } = JSON.parse(params.message);
    heard.push(method ?? `reply ${id}`);
  });
  const send = (method: string) =>
    session.post('NodeWorker.sendMessageToWorker', { sessionId, message: JSON.stringify({ id: 1, method }) });
  const until = (event: string) => expect.poll(() => heard.includes(event)).toBe(true);
  session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  await expect.poll(() => sessionId).toBeDefined();
  send('Debugger.enable');
  await until('reply 1');
  return { send, until };
}

it('a worker outlasts any pause in a debugger, but not a hang', async () => {
  inspector.open(0, '127.0.0.1');
  onTestFinished(() => inspector.close());
  const { runtime } = await start(sqlite.create, { app: appNamed('debugged'), hangTimeoutMs: HANG_MS });
  const { send, until } = await attach(await runtime.call.threadId());
  const call = runtime.call.pause().catch((error) => error);
  await until('Debugger.paused');
  // Longer than an open inspector alone would excuse.
  await sleep(14 * HANG_MS);
  send('Debugger.resume');
  expect(await call).toBe('resumed');
  expect((await failureOf(runtime.call.hang())).message).toContain(`hung for ${10 * HANG_MS} ms`);
});
