import { fileURLToPath } from 'node:url';
import ts from 'typescript-5.9';
import { expect, it } from 'vitest';
import { declarations } from '../support/declarations.js';

const beside = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const FILE = beside('./edited.ts');
const HEAD = `import type { EditingContext, ObjectOf } from 'eostack';
import type { model } from '../../examples/real-estate/model.js';
declare const ec: EditingContext<typeof model>;
declare const listing: ObjectOf<typeof model, 'Listing'>;
`;
const FAR = 'agent.listings.agent.listings.agent.';

let text = '';
const service = ts.createLanguageService({
  ...ts.sys,
  jsDocParsingMode: ts.JSDocParsingMode.ParseNone,
  useCaseSensitiveFileNames: () => true,
  getCompilationSettings: () => ({
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2023,
    lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
    types: [],
    paths: { eostack: [declarations()] },
  }),
  getDefaultLibFileName: ts.getDefaultLibFilePath,
  getScriptFileNames: () => [FILE],
  getScriptVersion: (name) => (name === FILE ? text : ''),
  getScriptSnapshot: (name) =>
    ts.ScriptSnapshot.fromString(name === FILE ? text : (ts.sys.readFile(name) ?? '')),
});

const USES = [
  ["ec.fetch('Listing', { where: { 'PATH': 'x' } })", 'lastName'],
  ["ec.fetch('Listing', { orderBy: [{ 'PATH': 'asc' }] })", 'lastName'],
  ["ec.fetch('Listing', { prefetch: ['PATH'] })", 'ratings'],
  ["ec.find('Listing', 1, { prefetch: ['agent', 'PATH'] })", 'ratings'],
  ["ec.prefetch([listing], ['PATH'])", 'ratings'],
  ["ec.fetchRows('Listing', { select: ['PATH'] })", 'lastName'],
  ["listing.toJSON({ include: ['PATH'] })", 'ratings'],
];

it.each(USES)('offers the next step in %s', (use, next) => {
  text = HEAD + use.replace('PATH', FAR);
  const offered = service.getCompletionsAtPosition(FILE, text.indexOf(FAR) + FAR.length, {});
  expect(offered?.entries.map(({ name }) => name)).toContain(FAR + next);
});

it.each(USES)('names a misspelt key in %s', (use) => {
  text = HEAD + use.replace('PATH', `${FAR}nothing`);
  const messages = service
    .getSemanticDiagnostics(FILE)
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
  expect(messages).toEqual([expect.stringContaining(`${FAR}nothing`)]);
});
