import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

/** This package's own manifest, which is two folders up from the source and from the build alike. */
export function packageFacts(): {
  folder: string;
  name: string;
  version: string;
  dependencies: Record<string, string>;
  devDependencies: Record<string, string>;
} {
  const file = fileURLToPath(new URL('../../package.json', import.meta.url));
  return { ...JSON.parse(readFileSync(file, 'utf8')), folder: dirname(file) };
}
