import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { type EventSources, sendEvents } from '../../examples/real-estate/event-stream.js';

async function serve(sourcesFor: (response: ServerResponse) => ReturnType<EventSources>) {
  const reported: unknown[] = [];
  let sent: Promise<void>;
  const server = createServer((_request, response) => {
    sent = sendEvents(
      response,
      () => sourcesFor(response),
      (error) => reported.push(error),
    );
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const answer = await fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
  return { answer, reported, sent };
}

it('takes no result while the last is unsent, and stops when the client goes away', async () => {
  const large = 'x'.repeat(2 ** 20);
  const backlogs: number[] = [];
  const { answer, reported, sent } = await serve((response) => ({
    large: (async function* () {
      while (backlogs.push(response.writableLength) < 200) yield large;
    })(),
  }));
  await expect.poll(() => backlogs.length).toBeGreaterThan(1);
  await answer.body.cancel();
  await sent;
  expect(Math.max(...backlogs)).toBeLessThan(large.length);
  expect(backlogs.length).toBeLessThan(200);
  expect(reported).toEqual([]);
});

it('keeps line breaks within their event, and the details of a failure in the log', async () => {
  const error = new TypeError('secret');
  const { answer, reported } = await serve(() => ({
    title: (async function* () {
      yield 'a\n\nevent: b';
      throw error;
    })(),
  }));
  expect((await answer.text()).split('\n\n')).toEqual([
    'event: title\ndata: "a\\n\\nevent: b"',
    'event: failure\ndata: {"code":"INTERNAL","message":"Something went wrong."}',
    '',
  ]);
  expect(reported).toEqual([error]);
});
