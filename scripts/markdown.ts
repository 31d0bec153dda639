import { existsSync, readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

export interface CodeBlock {
  readonly code: string;
  /** The page's line on which the code starts. */
  readonly line: number;
  /** From a first line such as `// app.ts`. */
  readonly fileName: string | undefined;
}

const FENCED = /^ *```(\w*).*\n([\s\S]*?)^ *```$/gm;

function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split('\n').length;
}

function blanked(text: string, pattern: RegExp): string {
  return text.replace(pattern, (match) => match.replace(/[^\n]/g, ' '));
}

export function typeScriptBlocks(page: string): CodeBlock[] {
  return [...page.matchAll(FENCED)]
    .filter(([, language]) => language === 'ts' || language === 'typescript')
    .map(({ 2: code, index }) => ({
      code,
      line: lineAt(page, index) + 1,
      fileName: /^\/\/ ([\w-]+\.ts)\b/.exec(code)?.[1],
    }));
}

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading] of blanked(page, FENCED).matchAll(/^#+ +(.*?) *$/gm)) {
    const slug = heading
      .replace(/\[([^\]]*)\]\([^)]*\)/g, '$1')
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** The page's relative links that lead to no file, or to no heading. */
export function brokenLinks(path: string): { line: number; link: string }[] {
  const prose = blanked(blanked(readFileSync(path, 'utf8'), FENCED), /(`+)[^`].*?\1/g);
  const resolves = (link: string): boolean => {
    const [file, anchor] = link.split('#').map(decodeURIComponent);
    const target = file === '' ? path : resolve(dirname(path), file);
    if (!existsSync(target)) return false;
    return !anchor || !target.endsWith('.md') || anchorsOf(readFileSync(target, 'utf8')).has(anchor);
  };
  return [...prose.matchAll(/(?:\]\(|^\[[^\]]+\]: +|\b(?:src|href)=")([^)\s"]+)/gm)]
    .filter(([, link]) => !/^[a-z]+:/.test(link) && !resolves(link))
    .map(({ 1: link, index }) => ({ line: lineAt(prose, index), link }));
}
