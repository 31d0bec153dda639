import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { failureOf } from './failures.js';

/** The values to send under each event's name. They must end when the signal aborts. */
export type EventSources = (signal: AbortSignal) => Record<string, AsyncIterable<unknown>>;

const streams = new Set<ServerResponse>();

/** Sends server-sent events until the client goes away or a source fails. `report` hears of the server's own faults. */
export async function sendEvents(
  response: ServerResponse,
  sources: EventSources,
  report: (error: unknown) => void,
): Promise<void> {
  if (response.destroyed) return;
  const controller = new AbortController();
  const { signal } = controller;
  streams.add(response);
  response.once('close', () => {
    streams.delete(response);
    controller.abort();
  });
  response
    .writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-store' })
    .flushHeaders();

  // JSON has no line breaks, so no value can end its event early.
  const send = (name: string, value: unknown) =>
    response.write(`event: ${name}\ndata: ${JSON.stringify(value)}\n\n`);
  const forward = async ([name, values]: [string, AsyncIterable<unknown>]) => {
    for await (const value of values) {
      signal.throwIfAborted();
      // While this waits, a watch holds its next result back. So a slow client skips results, and none queue.
      if (!send(name, value)) await once(response, 'drain', { signal });
    }
  };
  try {
    await Promise.all(Object.entries(sources(signal)).map(forward));
  } catch (error) {
    if (signal.aborted) return;
    const { status, body } = failureOf(error);
    if (status >= 500) report(error);
    send('failure', body);
  }
  controller.abort();
  response.end();
}

/** A stream does not end by itself, and would keep the server from closing. */
export function closeEventStreams(): void {
  for (const response of streams) response.destroy();
}
