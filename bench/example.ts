// Drives the real-estate example over HTTP: `npm run bench`, or `npm run bench -- --seconds 5 --connections 16`.
import { mkdtemp, rm } from 'node:fs/promises';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import autocannon from 'autocannon';
import { CITIES, LISTINGS } from '../examples/real-estate/generate.js';
import { launch } from '../examples/real-estate/launch.js';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '10' }, connections: { type: 'string', default: '64' } },
});
const [seconds, connections] = [values.seconds, values.connections].map(Number);
if (![seconds, connections].every((value) => Number.isInteger(value) && value >= 1 && value <= 1000)) {
  console.error('--seconds and --connections take whole numbers from 1 to 1000');
  process.exit(2);
}

let sent = 0;

/** Of ten requests, eight read a listing with its address, agent and features, one searches, and one saves a price. */
function nextRequest(request: autocannon.Request): autocannon.Request {
  const n = sent++;
  // A stride that shares no factor with the count visits every listing, and the offset moves the writes among them.
  const path = `/listings/${1 + ((n * 7 + Math.floor(n / 10)) % LISTINGS)}`;
  if (n % 10 === 4)
    return { ...request, path: `/listings?city=${encodeURIComponent(CITIES[n % CITIES.length])}` };
  if (n % 10 !== 9) return { ...request, path };
  const body = JSON.stringify({ askingPrice: String(100_000 + n) });
  return { ...request, path, body, method: 'PATCH', headers: { 'content-type': 'application/json' } };
}

const folder = await mkdtemp(join(tmpdir(), 'eostack-bench-'));
const database = process.env.DATABASE_URL || `sqlite:${join(folder, 'real-estate.db')}`;
try {
  const server = await launch('fastify', { DATABASE_URL: database });
  try {
    const drive = (duration: number) =>
      autocannon({ url: server.url, connections, duration, requests: [{ setupRequest: nextRequest }] });
    const warmUp = Math.min(3, seconds);
    console.log(
      `${database.startsWith('postgres') ? 'PostgreSQL' : 'SQLite'}, 2 workers, ${connections} connections, ${availableParallelism()} cores; ` +
        `80% reads, 10% searches, 10% saves; ${warmUp} s of warm-up, then ${seconds} s`,
    );
    const results = [await drive(warmUp), await drive(seconds)];
    const { requests, latency, duration } = results[1];
    const errors = results.reduce((sum, result) => sum + result.errors + result.non2xx, 0);
    console.log(`requests/s  ${Math.round(requests.total / duration)}`);
    console.log(`p50         ${latency.p50} ms\np99         ${latency.p99} ms\nerrors      ${errors}`);
    if (errors > 0 || requests.total === 0) process.exitCode = 1;
  } finally {
    await server.stop();
  }
} finally {
  await rm(folder, { recursive: true, force: true });
}
