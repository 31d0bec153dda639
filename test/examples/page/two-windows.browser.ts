import type { Browser, BrowserContext, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import { type LaunchedServer, launch } from '../../../examples/real-estate/launch.js';
import { postgres, sqlite, type TestDatabase } from '../../support/databases.js';
import { launchChromium } from './chromium.js';

const MARKUP = '<img src=x onerror="alert(1)"><b>&amp;</b>';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const field = (page: Page, name: string) => page.locator(`#editor [name=${name}]`);
const shown = (page: Page, selector: string) => expect.poll(() => page.locator(selector).textContent());
const held = (page: Page, name: string) => expect.poll(() => field(page, name).inputValue());
const press = (page: Page, name: string) => page.getByRole('button', { name, exact: true }).click();

async function edit(page: Page, name: string, value: string) {
  await field(page, name).fill(value);
  await field(page, name).blur();
  await page.locator(`#editor [name=${name}].changed`).waitFor();
}

async function save(page: Page) {
  await press(page, 'Save');
  await shown(page, '#message').toBe('Saved.');
}

describe.each([
  { framework: 'fastify', ...sqlite },
  { framework: 'express', ...postgres },
])('the page, from $framework on $kind', ({ framework, create }) => {
  let database: TestDatabase;
  let server: LaunchedServer;
  // One context, so that the windows share their cookies.
  let context: BrowserContext;
  let left: Page;
  let right: Page;
  let surprises: string[];

  const start = async (port = '0') => {
    server = await launch(framework, { DATABASE_URL: database.url, PORT: port });
  };
  const stored = async (id: number) => (await database.query('SELECT * FROM listing WHERE id = ?', [id]))[0];

  async function openWindow(): Promise<Page> {
    const page = await context.newPage();
    await page.goto(server.url);
    await shown(page, '#connection').toBe('Live');
    return page;
  }

  /** Opens one of the first results in both windows. */
  async function openInBoth(position: number) {
    const rowId = await left.getByRole('listitem').nth(position).getAttribute('id');
    for (const page of [left, right]) {
      await page.click(`#${rowId}`);
      await field(page, 'title').waitFor();
    }
    const id = Number(rowId.replace('listing-', ''));
    return { id, row: `#${rowId}`, before: await stored(id) };
  }

  beforeAll(async () => {
    database = await create();
    await start();
    context = await browser.newContext();
    context.on('weberror', (failure) => surprises.push(failure.error().message));
    context.on('request', (request) => request.url().startsWith(server.url) || surprises.push(request.url()));
    context.on('console', (line) => line.text().includes('Content Security') && surprises.push(line.text()));
  });
  afterAll(async () => {
    await context?.close();
    await server?.stop();
  });
  beforeEach(async () => {
    surprises = [];
    [left, right] = await Promise.all([openWindow(), openWindow()]);
  });
  afterEach(async () => {
    await Promise.all(context.pages().map((page) => page.close()));
    expect(surprises).toEqual([]);
  });

  it('searches as plain SQL does', async () => {
    await left.getByLabel('City').selectOption('Dunmore');
    await left.getByLabel('Size').selectOption('3');
    await left.getByLabel('Market').selectOption('Sold');
    await left.getByLabel('Search').fill('ROAD');
    const rows = await database.query(
      `SELECT id FROM listing JOIN address ON listing_id = id
         WHERE status = 'sold' AND city = 'Dunmore' AND bedrooms >= 3 AND street LIKE '%Road%'
         ORDER BY CAST(asking_price AS numeric), id`,
    );
    expect(rows.length).toBeGreaterThan(1);
    await expect
      .poll(() => left.getByRole('listitem').evaluateAll((items) => items.map(({ id }) => id)))
      .toEqual(rows.slice(0, 8).map(({ id }) => `listing-${id}`));
    await shown(left, '#count').toMatch(new RegExp(`^${rows.length} listings`));
    await left.getByLabel('Search').fill('100% & <more>');
    await shown(left, '#count').toBe('0 listings');
  });

  it("undoes and redoes in a window's own session, and shows its save in the other", async () => {
    const { id, row, before } = await openInBoth(0);
    await edit(left, 'title', 'Sunny loft');
    await edit(left, 'bedrooms', '30');
    // The other window's undo would take back those edits, if the two shared a session.
    await edit(right, 'bedrooms', '9');
    await press(right, 'Undo');
    await held(right, 'bedrooms').toBe(String(before.bedrooms));
    await held(right, 'title').toBe(before.title);

    await press(left, 'Undo');
    await press(left, 'Undo');
    await held(left, 'title').toBe(before.title);
    await press(left, 'Redo');
    await held(left, 'title').toBe('Sunny loft');
    expect(await stored(id)).toEqual(before);

    await save(left);
    await shown(right, `${row} strong`).toBe('Sunny loft');
    await held(right, 'title').toBe('Sunny loft');
    expect(await stored(id)).toEqual({ ...before, title: 'Sunny loft' });

    await press(left, 'Undo');
    await held(left, 'title').toBe(before.title);
    await save(left);
    await held(right, 'title').toBe(before.title);
  });

  it.each([
    ['Keep mine', 'Mine', 1],
    ['Take theirs', 'Theirs', 2],
  ])('shows a conflict, and resolves it by "%s"', async (choice, title, position) => {
    const { id, row, before } = await openInBoth(position);
    await edit(left, 'title', 'Mine');
    await edit(right, 'title', 'Theirs');
    await edit(right, 'bedrooms', '7');
    await save(right);
    await shown(left, `${row} strong`).toBe('Theirs');
    await press(left, 'Save');
    const cells = (label: string) => left.getByRole('row', { name: label }).locator('td').allTextContents();
    await expect.poll(() => cells('Title')).toEqual(['Mine', 'Theirs']);
    expect(await cells('Bedrooms')).toEqual([String(before.bedrooms), '7']);
    expect(await left.locator('mark').allTextContents()).toEqual(['Mine', 'Theirs', '7']);

    await press(left, choice);
    for (const page of [left, right]) {
      await held(page, 'bedrooms').toBe('7');
      await held(page, 'title').toBe(title);
      await shown(page, `${row} strong`).toBe(title);
    }
    expect(await stored(id)).toMatchObject({ title, bedrooms: 7 });
  });

  it('takes a save that lands while the user types for a conflict, and keeps markup as text', async () => {
    const { id, row } = await openInBoth(3);
    await field(left, 'title').fill(`${MARKUP} mine`);
    await edit(right, 'title', MARKUP);
    await save(right);
    await shown(left, `${row} strong`).toBe(MARKUP);
    await edit(left, 'bedrooms', '8');
    await press(left, 'Save');
    await shown(left, '#conflict tbody').toContain(`${MARKUP} mine${MARKUP}`);
    expect(await left.locator('img[src=x]').count()).toBe(0);
    expect((await stored(id)).title).toBe(MARKUP);
  });

  it('says why a value is refused, and saves nothing', async () => {
    const { id, before } = await openInBoth(4);
    await edit(left, 'title', 'Too dear');
    await field(left, 'askingPrice').fill('1000000000000000');
    await press(left, 'Save');
    await shown(left, '#message').toContain('askingPrice');
    await press(left, 'Undo');
    await held(left, 'askingPrice').toBe(String(Number(before.asking_price)));
    await held(left, 'title').toBe('Too dear');
    expect(await stored(id)).toEqual(before);

    const asked = left.waitForEvent('dialog').then((dialog) => dialog.dismiss());
    await press(left, 'Close');
    await asked;
    await save(left);
    expect((await stored(id)).title).toBe('Too dear');
  });

  it("works by keyboard, at a phone's width", async () => {
    await left.setViewportSize({ width: 340, height: 640 });
    const focused = expect.poll(() =>
      left.evaluate(() => document.activeElement.name || document.activeElement.parentElement.id),
    );
    const rowId = await left.getByRole('listitem').first().getAttribute('id');
    for (let stop = 0; stop < 5; stop++) await left.keyboard.press('Tab');
    await left.keyboard.press('Enter');
    await focused.toBe('title');
    const title = 'W'.repeat(120);
    await left.keyboard.press('ControlOrMeta+A');
    await left.keyboard.insertText(title);
    await left.keyboard.press('Enter');
    await shown(left, `#${rowId} strong`).toBe(title);
    expect(await left.evaluate(() => document.documentElement.scrollWidth)).toBe(340);

    await left.keyboard.press('Shift+Tab');
    await left.keyboard.press('Enter');
    await focused.toBe(rowId);
    await right.click(`#${rowId}`);
    await edit(right, 'title', 'Short');
    await save(right);
    await shown(left, `#${rowId} strong`).toBe('Short');
    await focused.toBe(rowId);
  });

  it('keeps the strip up to date, and ends the watches of a window that goes', async () => {
    const figure = async (id: string) => Number((await left.textContent(id)).replaceAll(',', ''));
    await shown(left, '#workers').toBe('2 of 2');
    await shown(left, '#watchers').toBe('4');
    expect(await figure('#channels')).toBeGreaterThan(0);
    await right.close();
    await shown(left, '#watchers').toBe('2');
    const hits = await figure('#query-hits');
    for (let i = 0; i < 30; i++) await context.request.get(`${server.url}/listings`);
    await expect.poll(() => figure('#query-hits')).toBeGreaterThan(hits + 20);
  });

  it('gives up its connection while it is hidden, and catches up afterwards', async () => {
    // A headless window is never hidden by itself.
    const hide = (value: boolean) =>
      right.evaluate((value) => {
        Object.defineProperty(document, 'hidden', { value, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
      }, value);
    await openInBoth(6);
    await shown(left, '#watchers').toBe('6');
    await hide(true);
    await shown(left, '#watchers').toBe('3');
    await edit(left, 'title', 'While away');
    await save(left);
    await hide(false);
    await held(right, 'title').toBe('While away');
  });

  it('lets the server stop, says so, and recovers when it is back', async () => {
    const { row, before } = await openInBoth(5);
    await edit(left, 'title', 'Never saved');
    expect(await server.stop()).toBe(0);
    await shown(left, '#connection').toContain('Disconnected');

    await start(new URL(server.url).port);
    for (const page of [left, right]) await shown(page, '#connection').toBe('Live');
    await shown(left, '#message').toContain('unsaved edits are lost');
    await held(left, 'title').toBe(before.title);
    await edit(right, 'title', 'After the restart');
    await save(right);
    await shown(left, `${row} strong`).toBe('After the restart');
  });
});
