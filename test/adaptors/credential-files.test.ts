import { X509Certificate } from 'node:crypto';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { rootCertificates } from 'node:tls';
import { afterAll, afterEach, describe, expect, it, vi } from 'vitest';
import { type PostgresConnection, resolveConnection } from '../../src/core/access/connection.js';
import { currentCredentials } from '../../src/core/access/credentials.js';

const folder = mkdtempSync(join(tmpdir(), 'eostack-credentials-'));
const file = join(folder, 'file');
afterEach(() => vi.unstubAllEnvs());
afterAll(() => rmSync(folder, { recursive: true }));

const SAVED_AS = Object.entries<(text: string) => string | Buffer>({
  'plain text': (text) => text,
  'UTF-8 with a mark': (text) => `\uFEFF${text}`,
  'UTF-16': (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'lines that end in CR': (text) => text.replaceAll('\n', '\r'),
  'indented lines': (text) => text.replace(/^/gm, '  '),
});

function credentialsWith(contents: string | Buffer, query = '', mode = 0o600) {
  writeFileSync(file, contents);
  chmodSync(file, mode);
  vi.stubEnv('PGPASSWORD', undefined);
  vi.stubEnv('PGPASSFILE', file);
  return currentCredentials(
    (resolveConnection(`postgres://ann@db/shop?${query}`) as PostgresConnection).primary,
  );
}

describe('the password file', () => {
  const passwordIn = async (contents, mode?) => (await credentialsWith(contents, '', mode)).password();

  it.each(SAVED_AS)('gives its first matching line, saved as %s', async (_, save) => {
    const text = 'db:5432:shop:ann:s3\\:cré\\\\t\n*:*:*:*:other\n';
    expect(await passwordIn(save(text))).toBe('s3:cré\\t');
    expect(await passwordIn(save(`#db:*:*:*:a\n\ndb:5433:*:*:b\n*:*:*:bob:c\n*:*:*:ann:d\n${text}`))).toBe(
      'd',
    );
  });

  it('is named, with the reason, where it gives no password', async () => {
    await expect(passwordIn('*:*:*:bob:a')).rejects.toThrow(/asks for a password.*file has no line/);
    await expect(passwordIn('*:*:*:*:a', 0o644)).rejects.toThrow(/mode 0600/);
    await expect(passwordIn(Buffer.from('*:*:*:*:é', 'latin1'))).rejects.toThrow(/not valid UTF-8/);
  });
});

describe('a TLS file', () => {
  const certificate = new X509Certificate(rootCertificates[0]);
  const authorityIn = async (contents) =>
    Object((await credentialsWith(contents, `sslrootcert=${file}`)).tls).ca;

  it.each([...SAVED_AS, ['DER', () => certificate.raw] as const])('is read as %s', async (_, save) => {
    expect(await authorityIn(save(certificate.toString()))).toBe(certificate.toString());
  });

  it('is refused where it is empty, and the public authorities would be trusted in its place', async () => {
    await expect(authorityIn('')).rejects.toThrow(/sslrootcert holds no PEM/);
  });
});
