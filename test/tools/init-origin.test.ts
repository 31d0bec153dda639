import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { originOf } from '../../src/tools/init/origin.js';

const COMMIT = `#${'a'.repeat(40)}`;

interface Install {
  /** What the owner's package.json says. */
  asked?: string;
  /** What npm's record says; other installers keep none. */
  resolved?: string;
  at?: string;
  name?: string;
  encoding?: BufferEncoding;
}

/** The origin, for the project `new`, of a copy that was installed into the project `owner`. */
function originAfter({ asked, resolved, at = 'node_modules/eostack', name = 'eostack', encoding }: Install) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'eostack-origin-')));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const files = {
    'new/README': '',
    'owner/vendor/my copy.tgz': '',
    [`owner/${at}/package.json`]: '{}',
    'owner/package.json': Buffer.from(
      `${encoding ? '' : '\uFEFF'}${JSON.stringify({ devDependencies: { eostack: asked } })}`,
      encoding,
    ),
    'owner/node_modules/.package-lock.json': resolved
      ? JSON.stringify({ packages: { [at]: { resolved } } })
      : '{',
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  return originOf({ folder: join(root, 'owner', at), name, version: '1.2.3' }, join(root, 'new'));
}

describe('the origin that a new project installs from', () => {
  const published = 'https://registry.npmjs.org/eostack/-/eostack-1.2.3.tgz';
  const pnpm = 'node_modules/.pnpm/eostack@1.2.3/node_modules/eostack';

  it.each<[Install, string, boolean]>([
    [{ asked: 'latest', resolved: published }, '^1.2.3', false],
    [{ resolved: published }, '^1.2.3', false],
    [{ asked: '~1.2.0', at: pnpm }, '^1.2.3', false],
    [{ asked: 'npm:@acme/eostack@1', name: '@acme/eostack' }, 'npm:@acme/eostack@^1.2.3', false],
    [{ resolved: 'file:vendor/my copy.tgz' }, 'file:../owner/vendor/my copy.tgz', false],
    [{ asked: 'vendor/my copy.tgz', at: pnpm }, 'file:../owner/vendor/my copy.tgz', false],
    [{ asked: './vendor', at: pnpm }, 'file:../owner/vendor', true],
    [{ at: 'packages/eostack' }, 'file:../owner/packages/eostack', true],
    [{ asked: published, resolved: published }, published, false],
    [{ asked: 'acme/eostack#main', at: pnpm }, 'acme/eostack#main', true],
    [{ asked: 'acme/eostack#été', encoding: 'utf16le' }, 'acme/eostack#été', true],
    [
      { asked: 'acme/eostack', resolved: `git+ssh://git@example.com/acme/eostack.git${COMMIT}` },
      `git+ssh://git@example.com/acme/eostack.git${COMMIT}`,
      true,
    ],
  ])('of %j is %s', (install, specifier, needsBuild) => {
    expect(originAfter(install)).toEqual({ specifier, needsBuild });
  });

  it.each([
    [`git+https://me:secret@example.com/e.git${COMMIT}`, `git+https://example.com/e.git${COMMIT}`],
    ['git+https://secret@example.com/e.git', 'git+https://example.com/e.git'],
    ['git+ssh://git:secret@example.com:acme/e.git', 'git+ssh://git@example.com:acme/e.git'],
    ['github:me:secret@acme/eostack', 'github:acme/eostack'],
    ['https://me:a@secret@example.com/@acme/e.tgz', 'https://example.com/@acme/e.tgz'],
    ['https://example.com/e.tgz?token=secret', 'https://example.com/e.tgz'],
  ])('of %s has no credentials', (asked, specifier) => {
    for (const origin of [originAfter({ asked }), originAfter({ asked, resolved: asked })]) {
      expect(origin).toMatchObject({ specifier, warning: expect.stringContaining('credentials') });
      expect(JSON.stringify(origin)).not.toContain('secret');
    }
  });

  it('names only the host of a private registry', () => {
    const origin = originAfter({
      asked: '1',
      resolved: 'https://example.com/secret/eostack/-/eostack-1.2.3.tgz',
    });
    expect(origin).toMatchObject({
      specifier: '^1.2.3',
      warning: expect.stringContaining('at example.com.'),
    });
    expect(JSON.stringify(origin)).not.toContain('secret');
  });

  it.each([
    [{}, 'Nothing records'],
    [{ asked: 'acme/eostack#été', encoding: 'latin1' as const }, 'not valid JSON in UTF-8'],
    [{ resolved: 'file:deleted.tgz' }, 'is gone'],
  ])('is the copy itself after %j', (install, reason) => {
    expect(originAfter(install)).toMatchObject({
      specifier: 'file:../owner/node_modules/eostack',
      warning: expect.stringContaining(reason),
    });
  });
});
