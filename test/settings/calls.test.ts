import { createRuntime, type Runtime } from 'eostack';
import { afterAll, beforeAll, beforeEach, describe, expect, it } from 'vitest';
import app from './app.js';
import { ACME, BETA, useTenants } from './tenants.js';

const tenants = useTenants();
const A = ['a1', 'a2'];
const B = ['b1'];
const signedIn = (tenant: string) => ({ metadata: { tenant } });

describe.each([2, 0])('two tenants of a runtime with %i workers', (workers) => {
  let runtime: Runtime<typeof app>;
  beforeAll(async () => {
    runtime = await createRuntime<typeof app>({
      app: workers === 0 ? app : new URL('./app.js', import.meta.url),
      ...{
        model: app.model,
        database: tenants.url,
        workers,
        timestampLagMs: 3_600_000,
        invalidations: false,
      },
    });
  });
  beforeEach(() => runtime.editingContext().invalidate());
  afterAll(() => runtime?.close({ timeoutMs: 0 }));

  it("get a call's settings, or those that middleware chose", async () => {
    const callers = [runtime.with({ settings: ACME }), runtime, runtime.with(signedIn('beta'))];
    for (let round = 0; round < 4; round++)
      expect(await Promise.all(callers.map(({ call }) => call.notes()))).toEqual([A, [], B]);
    const streamed = [];
    for (const caller of callers) for await (const body of caller.stream.each()) streamed.push(body);
    expect(streamed).toEqual([...A, ...B]);
  });

  it("lay a call's over a session's, and those over the app's", async () => {
    const session = runtime.session('layers', { settings: { ...ACME, 'app.user': 1 } });
    const caller = session.with({ settings: { 'app.user': 2 } }).with({ timeoutMs: 30_000 });
    expect(await caller.call.settings()).toEqual({ 'app.name': 'notes', 'app.user': '2', ...ACME });
    expect(() => runtime.with({ settings: null })).toThrow('settings must be a plain object');
  });

  it('pass them on to the further contexts of an action', async () => {
    expect(await runtime.with({ settings: ACME }).call.elsewhere()).toEqual([A, [], []]);
    expect(await runtime.with(signedIn('beta')).call.elsewhere()).toEqual([B, [], []]);
  });

  it.each([
    ['the call', (tenant: string) => ({ settings: { 'app.tenant': tenant } })],
    ['middleware', signedIn],
  ])("keep a session's work while %s gives it the same, and serve it under no others", async (id, as) => {
    const session = runtime.session(id);
    const [acme, beta, nobody] = [session.with(as('acme')).call, session.with(as('beta')).call, session.call];
    expect(await Promise.all([acme.notes(), nobody.notes(), beta.notes(), acme.notes()])).toEqual([
      A,
      [],
      B,
      A,
    ]);
    await expect(beta.fail()).rejects.toThrow('Failed');
    expect([await beta.notes(), await acme.notes()]).toEqual([B, A]);

    await acme.edit(1, 'draft');
    await acme.edit(2, 'undone');
    for (const refused of [beta.notes, nobody.notes, nobody.unsaved, nobody.undo, nobody.save])
      await expect(refused()).rejects.toMatchObject({ code: 'UNSAVED_CHANGES' });
    expect([await acme.undo(), await acme.unsaved()]).toEqual([true, 1]);
    await acme.save();
    expect([await beta.undo(), await nobody.notes()]).toEqual([false, []]);
    expect(await acme.notes()).toEqual(['draft', 'a2']);
  });

  it("refresh a session's objects under them", async () => {
    const { call } = runtime.session('refreshed').with(signedIn('acme'));
    await call.notes();
    const ec = runtime.editingContext({ settings: ACME });
    (await ec.find('Note', 2)).body = 'new';
    await ec.saveChanges();
    expect(await call.notes()).toEqual(['a1', 'new']);
  });

  it('watch one action, and each see only their own rows change', async () => {
    const callers = [
      runtime.with({ settings: ACME }),
      runtime.with({ settings: BETA }),
      runtime.session('watching', { settings: BETA }),
      runtime.with(signedIn('acme')),
    ];
    const watches = callers.map((caller) => caller.watch.notes());
    const next = () => Promise.all(watches.map(async (watch) => (await watch.next()).value));
    expect(await next()).toEqual([A, B, B, A]);
    for (const settings of [ACME, BETA]) {
      const body = settings['app.tenant'];
      await runtime.editingContext({ settings }).updateAll('Note', {}, { body });
    }
    expect(await next()).toEqual([['acme', 'acme'], ['beta'], ['beta'], ['acme', 'acme']]);
    for (const watch of watches) await watch.return();
  });

  it('keep apart in main-thread contexts and their cache', async () => {
    const read = async (settings?) => {
      const ec = runtime.editingContext({ settings });
      const found = [await ec.find('Note', 1), await ec.find('Note', 3)].flatMap((note) => note?.body ?? []);
      const members = await (await ec.find('Folder', 1)).notes.load();
      return [found, members.length, await ec.transaction(() => ec.count('Note'))];
    };
    for (let round = 0; round < 2; round++) {
      expect([await read(ACME), await read(), await read(BETA)]).toEqual([
        [['a1'], 2, 2],
        [[], 0, 0],
        [B, 1, 1],
      ]);
    }
  });
});
