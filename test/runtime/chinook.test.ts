import { describe, expect, it, vi } from 'vitest';
import { databases } from '../support/databases.js';
import { hasSamples, loadSample } from '../support/samples.js';
import { appNamed, shared, total } from './fixtures.js';

describe.skipIf(!hasSamples).each(databases)('Chinook through the runtime on $kind', ({ kind, create }) => {
  async function loaded() {
    vi.stubEnv('CHINOOK_DATABASE', kind);
    vi.resetModules();
    const database = await create();
    await loadSample(database, `chinook/${kind}`);
    return database;
  }
  const my = shared(loaded, { app: appNamed('chinook'), workers: 2, createSchema: false });
  const query = (text: string, values?: unknown[]) =>
    my.database.query(kind === 'sqlite' ? text.replaceAll('_', '') : text, values);

  it('loads the artist of each of 347 albums in at most 5 queries, from a cold start', async () => {
    const queries = () => total(my.runtime, ({ stack }) => stack.queries);
    const before = await queries();
    const names = await my.runtime.call.artistOfEachAlbum();
    const sent = (await queries()) - before;
    const expected = await query(
      'SELECT name AS n FROM album JOIN artist USING (artist_id) ORDER BY album_id',
    );
    expect(names).toHaveLength(347);
    expect(names).toEqual(expected.map(({ n }) => n));
    expect(sent).toBeGreaterThanOrEqual(2);
    expect(sent).toBeLessThanOrEqual(5);
  });

  it('gives the known answers', async () => {
    expect(await my.runtime.call.answers()).toEqual({
      tracks: 3503,
      milliseconds: 1_378_778_040,
      invoicedCents: 232_860,
      ironMaiden: 213,
      beginWithB: 22,
      inPlaylist: 3290,
    });
  });

  it('saves a new invoice with its lines', async () => {
    const invoice = await my.runtime.call.invoice(5, [1, 2, 2820]);
    expect(invoice).toMatchObject({ id: 413, customerId: 5, total: '3.97' });
    const lines = await query('SELECT track_id AS t FROM invoice_line WHERE invoice_id = 413 ORDER BY 1');
    expect(lines.map(({ t }) => t)).toEqual([1, 2, 2820]);
  });

  it('adds exactly 200 with 200 concurrent increments of one row', async () => {
    const length = async () => (await query('SELECT milliseconds AS ms FROM track WHERE track_id = 1'))[0].ms;
    const before = await length();
    const results = await Promise.all(Array.from({ length: 200 }, () => my.runtime.call.lengthen(1)));
    expect(await length()).toBe(before + 200);
    expect(new Set(results).size).toBe(200);
    expect(await total(my.runtime, ({ stack }) => stack.conflicts)).toBeGreaterThan(0);
  });
});
