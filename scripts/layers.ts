import { posix } from 'node:path';
import { type Node, SyntaxKind } from 'typescript/ast';
import { API } from 'typescript/sync';

/** A row of the table in docs/architecture.md. Each path is a folder, or with `/*.ts` only the files right in it. */
interface Layer {
  readonly path: string;
  readonly mayImport: readonly string[];
}

interface Import {
  /** A package's name, or a file's path from the top of the repository. */
  readonly target: string;
  /** Leaves nothing in the JavaScript. */
  readonly typeOnly: boolean;
}

const GROUND = [
  'src/core/errors.ts',
  'src/core/grouping.ts',
  'src/core/import-file.ts',
  'src/core/input.ts',
  'src/core/stack-length.ts',
  'src/core/text-encoding.ts',
  'src/core/time.ts',
  'src/core/young-collections.ts',
];
const ENTRIES = ['src/index.ts', 'src/index.mts'];
const LARGEST_CIRCLE = 12;

/** Packages that only some folders may import. */
const CONFINED: Readonly<Record<string, readonly string[]>> = {
  pg: ['src/core/adaptors/postgres'],
  'better-sqlite3': ['src/core/adaptors/sqlite'],
  piscina: ['src/main'],
  comlink: ['src/main', 'src/workers'],
  commander: ['src/cli'],
  eostack: [],
};

const DATABASE_FOLDER = /\/(postgres|sqlite)\//;

/** The files that may import a database's folder from outside: they choose one, or serve only one. */
const KNOW_DATABASES = [
  'src/core/adaptors/adaptor-for.ts',
  'src/core/schema/schema-dialect-for.ts',
  'src/core/announcing-triggers.ts',
  'src/cli/commands/triggers.ts',
];

function isUnder(path: string, folder: string): boolean {
  return path.startsWith(`${folder}/`);
}

function isIn(path: string, layerPath: string): boolean {
  return layerPath.endsWith('/*.ts')
    ? posix.dirname(path) === posix.dirname(layerPath)
    : path === layerPath || isUnder(path, layerPath);
}

function layersIn(page: string): Layer[] {
  const rows = [...page.matchAll(/^\| `(src\/[^`]+)` *\|[^|]*\|([^|]*)\|$/gm)];
  const paths = rows.map(([, path]) => path);
  const isInCore = (name: string) => paths.some((path) => `${path}/`.startsWith(`src/core/${name}/`));
  const folderOf = (name: string) => (isInCore(name) ? `src/core/${name}` : `src/${name}`);
  return rows.map(([, path, names], row) => ({
    path,
    mayImport:
      names.trim() === 'the rows above'
        ? paths.slice(0, row)
        : (names.match(/[\w/.-]+/g) ?? []).map(folderOf),
  }));
}

function isTypeOnly({ parent }: Node): boolean {
  const { importClause, isTypeOnly } = parent as {
    importClause?: { phaseModifier?: SyntaxKind };
    isTypeOnly?: boolean;
  };
  return (
    isTypeOnly === true ||
    importClause?.phaseModifier === SyntaxKind.TypeKeyword ||
    parent.kind === SyntaxKind.LiteralType
  );
}

function importsOf(sources: Readonly<Record<string, string>>): Map<string, Import[]> {
  using api = new API();
  const graph = new Map<string, Import[]>();
  for (const [path, text] of Object.entries(sources)) {
    const targetOf = (specifier: string): string => {
      if (!specifier.startsWith('.')) return /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? specifier;
      const file = posix.join(posix.dirname(path), specifier);
      return file in sources ? file : file.replace(/\.js$/, '.ts');
    };
    using parsed = api.createSourceFile(`/${path}`, text);
    graph.set(path, [
      ...parsed.sourceFile.imports.map((node) => ({
        target: targetOf(node.getText().slice(1, -1)),
        typeOnly: isTypeOnly(node),
      })),
      ...[...text.matchAll(/\b(?:require|createRequire\([^)]*\))\('([^']+)'\)/g)].map(([, name]) => ({
        target: targetOf(name),
        typeOnly: false,
      })),
    ]);
  }
  return graph;
}

function cyclesIn(graph: ReadonlyMap<string, readonly Import[]>): string[] {
  const cycles: string[] = [];
  const done = new Set<string>();
  const visit = (path: string, trail: readonly string[]): void => {
    if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path].join(' -> '));
    else if (!done.has(path)) {
      for (const { target, typeOnly } of graph.get(path) ?? [])
        if (!typeOnly) visit(target, [...trail, path]);
      done.add(path);
    }
  };
  for (const path of graph.keys()) visit(path, []);
  return cycles;
}

/** The sets of files that all reach each other, types counted. */
function circlesIn(graph: ReadonlyMap<string, readonly Import[]>): string[][] {
  const reachedFrom = (start: string): Set<string> => {
    const reached = new Set([start]);
    for (const path of reached) for (const { target } of graph.get(path) ?? []) reached.add(target);
    return reached;
  };
  const reach = new Map([...graph.keys()].map((path) => [path, reachedFrom(path)]));
  return [...reach].flatMap(([path, reached]) => {
    const circle = [...reached].filter((other) => reach.get(other)?.has(path)).sort();
    return circle.length > 1 && circle[0] === path ? [circle] : [];
  });
}

function circleProblems(circle: readonly string[]): string[] {
  const files = circle.join(', ');
  if (new Set(circle.map(posix.dirname)).size > 1) return [`A circle of imports crosses a folder: ${files}`];
  return circle.length > LARGEST_CIRCLE
    ? [`A circle of imports has over ${LARGEST_CIRCLE} files: ${files}`]
    : [];
}

/** How source files, given by path, break the layers of the page. Only types may be imported in a circle. */
export function layerProblems(page: string, sources: Readonly<Record<string, string>>): string[] {
  const layers = layersIn(page);
  const layerOf = (path: string) => layers.findLast((layer) => isIn(path, layer.path));
  const allows = (path: string, target: string): boolean => {
    if (!target.startsWith('src/'))
      return !Object.hasOwn(CONFINED, target) || CONFINED[target].some((folder) => isUnder(path, folder));
    const database = DATABASE_FOLDER.exec(target)?.[0];
    if (database && !path.includes(database) && !KNOW_DATABASES.includes(path)) return false;
    if (ENTRIES.includes(path) || GROUND.includes(target)) return true;
    if (GROUND.includes(path)) return false;
    const layer = layerOf(path);
    return layer === layerOf(target) || (layer?.mayImport ?? []).some((other) => isIn(target, other));
  };
  const graph = importsOf(sources);
  const problems = new Set<string>();
  for (const [path, imports] of graph) {
    if (!ENTRIES.includes(path) && !layerOf(path)) problems.add(`${path} is in no layer`);
    for (const { target } of imports)
      if (!allows(path, target)) problems.add(`${path} may not import ${target}`);
  }
  return [
    ...problems,
    ...cyclesIn(graph).map((cycle) => `Import cycle: ${cycle}`),
    ...circlesIn(graph).flatMap(circleProblems),
  ];
}
