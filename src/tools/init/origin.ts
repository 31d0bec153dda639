import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { decodeText } from '../../core/text-encoding.js';

/** An installed copy of this package. */
export interface Copy {
  readonly folder: string;
  readonly name: string;
  readonly version: string;
}

/** How another project can install the same package. */
export interface Origin {
  /** For `dependencies` in its package.json. */
  readonly specifier: string;
  /** Whether the install must run the package's own build. */
  readonly needsBuild: boolean;
  readonly warning?: string;
}

const PATH = /^(?:file:|link:|portal:|\.{0,2}[\\/]|~\/|[a-z]:[\\/])|^[^:]*\.(?:tgz|tar|tar\.gz)$/i;
const GIT = /^(?:git[+:@]|ssh:|github:|gitlab:|bitbucket:|[\w.-]+\/[\w.-]+(?:#|$))|\.git(?:#|$)/;
const WEB = /^https?:/;
const PUBLIC_REGISTRY = /^registry\.(?:npmjs\.org|yarnpkg\.com)$/;

/** Finds where a copy came from, in the records of whatever installed it. `project` must exist. */
export function originOf(copy: Copy, project: string): Origin {
  const local = (path: string): Origin => ({
    specifier: `file:${relative(realpathSync(project), realpathSync(path)).replaceAll(sep, '/') || '.'}`,
    needsBuild: statSync(path).isDirectory(),
  });
  const thisCopy = (reason: string): Origin => ({
    ...local(copy.folder),
    warning: `${reason}, so package.json links to the copy in ${copy.folder}. Name a lasting source there.`,
  });
  const at = copy.folder.indexOf(`${sep}node_modules${sep}`);
  if (at < 0) return local(copy.folder);

  const owner = copy.folder.slice(0, at);
  const { asked, resolved } = recordsOf(owner, copy);
  const source = resolved ?? asked;
  if (source === undefined || source.includes('\uFFFD'))
    return thisCopy(
      `Nothing records where this eostack came from: ${join(owner, 'package.json')} does not name it, or is not valid JSON in UTF-8`,
    );
  if (GIT.test(source) && !PATH.test(source)) return remote(source, true);
  if (PATH.test(source)) {
    const path = pathOf(source, owner);
    return existsSync(path) ? local(path) : thisCopy(`${path}, from which eostack was installed, is gone`);
  }
  const isRegistry = asked === undefined ? source.includes('/-/') : !WEB.test(asked);
  return isRegistry ? registry(copy, resolved) : remote(source, false);
}

/** Every installer keeps what was asked for. npm also keeps what it found, such as the commit of a branch. */
function recordsOf(owner: string, { folder }: Copy): { asked?: string; resolved?: string } {
  const { dependencies, devDependencies, optionalDependencies } = readJson(join(owner, 'package.json'));
  const { packages } = readJson(join(owner, 'node_modules/.package-lock.json'));
  const entry = packages?.[relative(owner, folder).replaceAll(sep, '/')];
  const text = (value: unknown) => (typeof value === 'string' ? value : undefined);
  const asked = text({ ...optionalDependencies, ...devDependencies, ...dependencies }.eostack);
  // npm may be set to leave out the addresses of a registry's packages.
  const resolved = text(entry?.resolved);
  return { asked: asked ?? (resolved === undefined ? text(entry?.version) : undefined), resolved };
}

function readJson(path: string) {
  try {
    return Object(JSON.parse(decodeText(readFileSync(path))));
  } catch {
    return {};
  }
}

function pathOf(source: string, owner: string): string {
  if (source.startsWith('file:///')) return fileURLToPath(source);
  const path = source.replace(/^(?:file|link|portal):/, '');
  return path.startsWith('~/') ? join(homedir(), path.slice(2)) : resolve(owner, path);
}

/** A registry is named by npm's own settings, and its address may hold a token anywhere. */
function registry({ name, version }: Copy, resolved = ''): Origin {
  const specifier = name === 'eostack' ? `^${version}` : `npm:${name}@^${version}`;
  const host = URL.canParse(resolved) ? new URL(resolved).host : undefined;
  if (host === undefined || PUBLIC_REGISTRY.test(host)) return { specifier, needsBuild: false };
  const warning = `This eostack came from the registry at ${host}. See that npm uses it in the new project too.`;
  return { specifier, needsBuild: false, warning };
}

/** A token may stand as the user, as the password or in the query. Only SSH's user is no secret. */
function remote(url: string, needsBuild: boolean): Origin {
  const specifier = url
    .replace(/^([\w+]+:\/\/)([^/]*)@/, (_, scheme: string, login: string) =>
      scheme.includes('ssh') ? `${scheme}${login.split(':')[0]}@` : scheme,
    )
    .replace(/^(github|gitlab|bitbucket):[^/]*@/, '$1:')
    .replace(/\?[^#]*/, '');
  if (specifier === url) return { specifier, needsBuild };
  const warning = `package.json names ${specifier} without its credentials. Give them to git or npm in their own settings.`;
  return { specifier, needsBuild, warning };
}
