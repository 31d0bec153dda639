// JavaScript, because a worker cannot import TypeScript until tsx has been registered inside it.
import { createRequire } from 'node:module';

/** A worker's one piscina task. It lasts as long as the thread. */
export default async function enter({ tsx, module, setup }) {
  if (tsx !== null) (await import('tsx/esm/api')).register(tsx);
  // A tsconfig is given only where eostack runs from its own sources.
  if (tsx !== null && tsx.tsconfig === undefined) await allowCommonJs();
  (await import(module)).startWorker(setup);
  await new Promise(() => {});
}

/** Left alone, tsx would compile a second copy of eostack for an app in a CommonJS package. */
async function allowCommonJs() {
  const require = createRequire(import.meta.url);
  const filename = require.resolve('../index.js');
  const exports = await import(new URL('../index.js', import.meta.url).href);
  require('tsx/cjs/api').register();
  require.cache[filename] = { id: filename, filename, loaded: true, exports };
}
