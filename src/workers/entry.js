// JavaScript, because a worker cannot import TypeScript until tsx has been registered inside it.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';

/** A worker's one piscina task. It lasts as long as the thread. */
export default async function enter({ tsx, module, setup }) {
  if (tsx !== null) await registerTsx(tsx);
  (await import(module)).startWorker(setup);
  await new Promise(() => {});
}

/** Lets this thread import TypeScript. */
export async function registerTsx(options) {
  (await import('tsx/esm/api')).register(options);
  if (existsSync(new URL('../index.js', import.meta.url))) await allowCommonJs();
}

/** Lets tsx load an app in a CommonJS package. Were eostack ES modules, tsx would compile a second copy for it. */
async function allowCommonJs() {
  const require = createRequire(import.meta.url);
  const filename = require.resolve('../index.js');
  const exports = await import(new URL('../index.js', import.meta.url).href);
  require('tsx/cjs/api').register();
  require.cache[filename] ??= { id: filename, filename, loaded: true, exports };
}
