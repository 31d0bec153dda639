import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const PEERS = join(ROOT, 'bench', 'peers');
export const RESULTS = join(ROOT, 'bench', 'results');

/** The compiled form of a module, given by its path in bench without an extension. */
export function compiled(module: string): string {
  // The peers' code has to stay below their own node_modules.
  const folder = module.startsWith('peers/') ? join(PEERS, 'build') : join(ROOT, 'bench', 'build', 'bench');
  return join(folder, `${module}.js`);
}
