import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { invalidArgument, kindOf, textProblem } from '../core/input.js';

const TYPESCRIPT = /\.(?:[cm]?ts|tsx)$/;

/** The files of an installed eostack, from which a thread starts. */
interface Installed {
  readonly entry: string;
  /** What the entry imports. */
  readonly module: string;
  /** Options for tsx; null where all is JavaScript. */
  readonly tsx: object | null;
}

/** What a worker must import, and how. */
export interface AppLocation {
  readonly app: string;
  /** Null where this copy of eostack is part of a bundle, and the thread starts from the app alone. */
  readonly installed: Installed | null;
}

export function locateApp(app: unknown): AppLocation {
  const url = sourceOf(fileUrlOf(app));
  const entry = entryFor(url);
  if (entry === null) return { app: url.href, installed: null };
  const module = sourceOf(new URL('worker.js', entry));
  const hostUsesTsx = process.execArgv.some((argument) => /(?:^|[\\/=])tsx(?:$|[\\/])/.test(argument));
  const usesTsx = hostUsesTsx || [url, module].some(({ pathname }) => TYPESCRIPT.test(pathname));
  return { app: url.href, installed: { entry: entry.href, module: module.href, tsx: usesTsx ? {} : null } };
}

function entryFor(app: URL): URL | null {
  const own = new URL('../workers/entry.js', import.meta.url);
  if (existsSync(own)) return own;
  if (!TYPESCRIPT.test(app.pathname)) return null;
  // No bundle holds tsx, but an app that is still TypeScript has an installed eostack to import.
  try {
    return new URL('workers/entry.js', pathToFileURL(createRequire(app).resolve('eostack')));
  } catch {
    return null;
  }
}

function fileUrlOf(app: unknown): URL {
  const isText = typeof app === 'string' && app !== '' && textProblem(app) === null;
  if (!isText && !(app instanceof URL)) {
    throw invalidArgument(
      `app must be the URL or path of a module, such as new URL('./app.js', import.meta.url), not ${kindOf(app)}`,
    );
  }
  try {
    const isPath = isText && !/^[a-z][a-z\d+.-]+:/i.test(app);
    const url = isPath ? pathToFileURL(app) : new URL(app as string);
    fileURLToPath(url);
    return url;
  } catch {
    throw invalidArgument('app must be a path or a file: URL');
  }
}

/** TypeScript names a module by what it compiles to, so './app.js' may mean './app.ts'. */
function sourceOf(url: URL): URL {
  if (existsSync(url)) return url;
  const source = new URL(url);
  source.pathname = url.pathname.replace(/\.([cm]?)js$/, '.$1ts');
  return existsSync(source) ? source : url;
}
