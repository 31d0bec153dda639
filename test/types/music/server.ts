// server.ts: the main thread
import { createRuntime } from 'eostack';
import type app from './app.js';

const runtime = await createRuntime<typeof app>({
  app: new URL('./app.js', import.meta.url),
  database: 'sqlite:music.db', // or postgres://...
  workers: 2,
  channels: { max: 4, idleTimeoutMs: 30_000 }, // for each stack
  timestampLagMs: 5_000,
});
await runtime.call.titlesBy('Queen'); // any worker, a fresh context
await runtime.session('u42').call.rename(1, 'New'); // always the same worker and context
await runtime.session('u42').call.save();
await runtime.close();
