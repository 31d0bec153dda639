import { existsSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { invalidArgument, kindOf, textProblem } from '../core/input.js';

const TYPESCRIPT = /\.(?:[cm]?ts|tsx)$/;

/** What a worker must import, and how. */
export interface AppLocation {
  readonly app: string;
  /** eostack's own worker module. */
  readonly module: string;
  /** Options for tsx; null where all is JavaScript. */
  readonly tsx: object | null;
}

export function locateApp(app: unknown): AppLocation {
  const url = sourceOf(fileUrlOf(app));
  const module = sourceOf(new URL('../workers/worker.js', import.meta.url));
  const location = { app: url.href, module: module.href };
  const hostUsesTsx = process.execArgv.some((argument) => /(?:^|[\\/=])tsx(?:$|[\\/])/.test(argument));
  return {
    ...location,
    tsx: hostUsesTsx || [url, module].some(({ pathname }) => TYPESCRIPT.test(pathname)) ? {} : null,
  };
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
