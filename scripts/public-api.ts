import { dirname, join } from 'node:path';
import { type Node, SyntaxKind } from 'typescript/ast';
import { API, type Checker, ModuleKind, SymbolFlags, type Symbol as TypeSymbol } from 'typescript/sync';

/** A declaration that users can reach from the entry. */
export interface Declared {
  readonly name: string;
  /** `value` can be imported and used, `type` can only be named, and `reachable` only shows through others. */
  readonly access: 'value' | 'type' | 'reachable';
  readonly documented: boolean;
  /** As the compiler wrote it, without comments, private members or paths. */
  readonly text: string;
}

function* descendants(node: Node): Generator<Node> {
  for (const child of node.childrenIter()) {
    yield child;
    yield* descendants(child);
  }
}

/** The top-level statement that a declaration is, or null for a member or a parameter. */
function statementOf(declaration: Node): Node | null {
  const node = declaration.kind === SyntaxKind.VariableDeclaration ? declaration.parent.parent : declaration;
  return node.parent?.kind === SyntaxKind.SourceFile ? node : null;
}

function bareText(statement: Node): string {
  return statement
    .getText()
    .replace(/^ *\/\*\*.*?\*\/\n/gms, '')
    .replace(/^ *(#private|private (?!constructor).*);\n/gm, '')
    .replace(/import\(["']\.[^)]*\)\./g, '')
    .replace(/^(export )?(declare )?/, '');
}

function original(checker: Checker, symbol: TypeSymbol): TypeSymbol {
  return symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

function isTypeOnly(exported: TypeSymbol): boolean {
  const specifier = exported.declarations[0]?.resolve();
  if (specifier?.kind !== SyntaxKind.ExportSpecifier) return false;
  return [specifier, specifier.parent.parent].some((node) => (node as { isTypeOnly?: boolean }).isTypeOnly);
}

/**
 * Everything that a declaration file exports, and all that those exports mention under its folder. `subpaths` are
 * the folders there whose `index.d.ts` users can import too.
 */
export function publicApi(entry: string, subpaths: readonly string[] = []): Declared[] {
  using api = new API({ cwd: dirname(entry) });
  const entries = [entry, ...subpaths.map((subpath) => join(dirname(entry), subpath, 'index.d.ts'))];
  const program = api.createProgram(entries, { module: ModuleKind.NodeNext, types: [] });
  const { checker } = program.getProject();
  const found = new Map<TypeSymbol, Pick<Declared, 'name' | 'access'> & { readonly subpath?: string }>();
  for (const [i, file] of entries.entries()) {
    const module = checker.getSymbolAtLocation(program.getSourceFile(file) as Node) as TypeSymbol;
    for (const exported of checker.getExportsOfModule(module)) {
      const symbol = original(checker, exported);
      const access = symbol.flags & SymbolFlags.Value && !isTypeOnly(exported) ? 'value' : 'type';
      found.set(symbol, { name: exported.name, access, subpath: subpaths[i - 1] });
    }
  }
  const declared: Declared[] = [];
  // A map's iterator also visits what is added on the way.
  for (const [symbol, { subpath, ...facts }] of found) {
    const statements = symbol.declarations
      .filter(({ path }) => path.toLowerCase().startsWith(`${dirname(entry).toLowerCase()}/`))
      .flatMap((handle) => statementOf(handle.resolve() as Node) ?? []);
    if (statements.length === 0) continue;
    const documented = statements.some((statement) => statement.jsDoc?.length);
    const lines = [...(subpath ? [`// From eostack/${subpath}`] : []), ...statements.map(bareText)];
    declared.push({ ...facts, documented, text: lines.join('\n') });
    const names = statements
      .flatMap((statement) => [...descendants(statement)])
      .filter((node) => node.kind === SyntaxKind.Identifier);
    for (const mention of checker.getSymbolAtLocation(names)) {
      const target = mention && original(checker, mention);
      if (target && !found.has(target)) found.set(target, { name: target.name, access: 'reachable' });
    }
  }
  return declared.sort((a, b) => a.name.localeCompare(b.name, 'en') || a.text.localeCompare(b.text, 'en'));
}

const SECTIONS = {
  value: 'Exported values',
  type: 'Exported types',
  reachable: 'Types that exports mention, which cannot be imported',
} as const;

/** The text of the snapshot. Moving a declaration, or rewording a comment, does not change it. */
export function snapshotOf(declared: readonly Declared[]): string {
  const sections = Object.entries(SECTIONS).flatMap(([access, title]) => [
    `// ${title}`,
    ...declared.filter((one) => one.access === access).map(({ text }) => text),
  ]);
  return `${['// The public API. Written by `npm run update:api`; do not edit.', ...sections].join('\n\n')}\n`;
}

export function undocumented(declared: readonly Declared[]): string[] {
  return declared.filter((one) => one.access !== 'reachable' && !one.documented).map(({ name }) => name);
}
