import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { OverloadError, SessionLostError, UsageError } from '../../src/index.js';
import { databases, sqlite } from '../support/databases.js';
import { failureOf, gate, HOUR_MS, shared, start, total } from './fixtures.js';

describe.each(databases)('sessions on $kind', ({ kind, create }) => {
  const my = shared(create, { workers: 2, timestampLagMs: HOUR_MS });
  const nameOf = async (caller, id) => (await caller.call.read(id)).name;

  it('spread over the workers, and stay on theirs', async () => {
    const workers = async () => {
      const places = await Promise.all(['a', 'b', 'c', 'd'].map((id) => my.runtime.session(id).call.where()));
      return places.map(({ worker }) => worker);
    };
    const first = await workers();
    expect(first.toSorted()).toEqual([1, 1, 2, 2]);
    await my.runtime.call.echo('This moves the turn on');
    expect(await workers()).toEqual(first);
  });

  it('keep unsaved changes to themselves, and undo an action at a time', async () => {
    const id = await my.runtime.call.open('Ada');
    const session = my.runtime.session('editor');
    await session.call.rename(id, 'One');
    await session.call.rename(id, 'Two');
    expect([await nameOf(session, id), await nameOf(my.runtime, id)]).toEqual(['Two', 'Ada']);
    await session.call.undo();
    await session.call.save();
    expect(await nameOf(my.runtime, id)).toBe('One');
  });

  it('are left as they were by an action that throws', async () => {
    const id = await my.runtime.call.open('Ada');
    const session = my.runtime.session('fickle');
    await session.call.rename(id, 'Kept');
    await expect(session.call.renameThen(id, 'Dropped', 'throw')).rejects.toThrow('Changed my mind');
    expect(await nameOf(session, id)).toBe('Kept');
  });

  it('run their actions in order while others overlap, each result as it was at its end', async () => {
    const [door, session] = [gate(), my.runtime.session('ordered')];
    const blocked = session.call.wait(door.cells);
    const notes = ['a', 'b', 'c'].map((text) => session.call.note(text));
    for (const id of ['a', 'b', 'c', 'd']) expect(await my.runtime.session(id).call.note(id)).toEqual([id]);
    expect(await Promise.race([notes[0], 'waiting'])).toBe('waiting');
    door.open();
    await blocked;
    expect(await Promise.all(notes)).toEqual([['a'], ['a', 'b'], ['a', 'b', 'c']]);
  });

  it('close after the calls already made, and then start afresh', async () => {
    const session = my.runtime.session('leaver');
    const { sessions } = await my.runtime.stats();
    const [before, , after] = await Promise.all([
      session.call.note('old'),
      session.close(),
      session.call.note('new'),
    ]);
    expect([before, after]).toEqual([['old'], ['new']]);
    await session.close();
    await session.close();
    expect((await my.runtime.stats()).sessions).toBe(sessions);
  });

  it('can have a stack of their own, whose channels close with them', async () => {
    const figure = (read) => total(my.runtime, ({ stack }) => read(stack));
    const id = await my.runtime.call.open('Ada');
    for (const name of ['a', 'b', 'c', 'd']) await my.runtime.session(name).call.read(id);
    await my.database.query("UPDATE account SET name = 'Outsider' WHERE id = ?", [id]);
    const open = await figure(({ channels }) => channels.open);
    const own = my.runtime.session('own', { ownStack: true });
    expect([await nameOf(own, id), await nameOf(my.runtime, id)]).toEqual(['Outsider', 'Ada']);
    expect(await figure(({ channels }) => channels.open)).toBe(open + 1);

    const heard = await own.call.savesHeard();
    await own.call.rename(id, 'Seen by all');
    await own.call.save();
    expect(await own.call.savesHeard()).toBe(heard + 1);
    const queries = await figure((stack) => stack.queries);
    await own.close();
    expect(await figure(({ channels }) => channels.open)).toBe(open);
    expect(await figure((stack) => stack.queries)).toBe(queries);
    expect(await nameOf(my.runtime, id)).toBe('Seen by all');
  });

  it('refuse a handle with other options than they were opened with', async () => {
    await my.runtime.session('picky', { channels: { max: 1 } }).call.echo(1);
    expect(await my.runtime.session('picky', { channels: { max: 1 } }).call.echo(2)).toBe(2);
    await expect(my.runtime.session('picky').call.echo(3)).rejects.toMatchObject({ code: 'INVALID_STATE' });
  });

  it.runIf(kind === 'postgres')(
    "read under their own credentials, never from others' snapshots",
    async () => {
      const id = await my.runtime.call.open('Secret');
      const user = `clerk_${crypto.randomUUID().slice(0, 8)}`;
      const clerk = my.runtime.session('clerk', { database: { user, password: 'hunter2' } });
      const refusal = await failureOf(clerk.call.read(id));
      expect(refusal.code).toBe('CONNECTION_FAILED');
      expect(refusal.message).not.toContain('hunter2');
      await my.database.exec(`CREATE ROLE ${user} LOGIN PASSWORD 'hunter2'`);
      try {
        for (const name of ['a', 'b', 'c', 'd']) await my.runtime.session(name).call.read(id);
        expect(await clerk.call.setting('session_authorization')).toBe(user);
        await expect(clerk.call.read(id)).rejects.toThrow(/permission denied/);
      } finally {
        await clerk.close();
        await my.database.exec(`DROP ROLE ${user}`);
      }
    },
  );

  it('refuse bad ids and options, without showing the id', async () => {
    for (const id of [undefined, 42, {}, '', 'token\0', 'token\ud800', 'token'.repeat(100)]) {
      expect(() => my.runtime.session(id as never)).toThrow(UsageError);
      expect(() => my.runtime.session(id as never)).toThrow(/^A session id (?!.*token)/);
    }
    const bad = [null, { own: true }, { ownStack: 1 }, { database: 5 }, { databases: { Bonk: 'sqlite:x' } }];
    for (const options of [...bad, { channels: { max: 0 } }, { ownStack: false, channels: {} }])
      expect(() => my.runtime.session('u', options as never)).toThrow(UsageError);
    const handle = my.runtime.session('token', { database: { password: 'token' } });
    expect(inspect(handle, { depth: null }) + JSON.stringify(handle)).not.toContain('token');
    expect(await my.runtime.session('__proto__').call.note('fine')).toEqual(['fine']);
  });
});

describe('the limits of sessions', () => {
  it('expire idle ones, and tell once those that had something to lose', async () => {
    const { runtime } = await start(sqlite.create, { sessions: { idleTimeoutMs: 300 } });
    const id = await runtime.call.open('Ada');
    const [door, busy] = [gate(), runtime.session('busy')];
    const waiting = Promise.all([busy.call.note('kept'), busy.call.wait(door.cells), busy.call.note('too')]);
    await runtime.session('reader').call.read(id);
    await runtime.session('editor').call.rename(id, 'Unsaved');
    await runtime.session('noter').call.note('gone');
    await expect.poll(async () => (await runtime.stats()).sessions).toBe(1);
    door.open();
    expect((await waiting)[2]).toEqual(['kept', 'too']);

    expect((await runtime.session('reader').call.read(id)).name).toBe('Ada');
    for (const name of ['editor', 'noter'])
      await expect(runtime.session(name).call.note('unrun')).rejects.toBeInstanceOf(SessionLostError);
    expect(await runtime.session('noter').call.note('new')).toEqual(['new']);
    expect((await runtime.session('editor').call.read(id)).name).toBe('Ada');
  });

  it('refuse one too many, and keep an idle one under 2 KB over both threads', async () => {
    const max = 20_000;
    const { runtime } = await start(sqlite.create, { sessions: { max } });
    const heap = async () => {
      globalThis.gc();
      return process.memoryUsage().heapUsed + (await runtime.call.heapUsed());
    };
    const before = await heap();
    for (let opened = 0; opened < max; opened += 500)
      await Promise.all(
        Array.from({ length: 500 }, (_, i) => runtime.session(`user-${opened + i}`).call.echo(1)),
      );
    const each = ((await heap()) - before) / max;
    expect(each).toBeGreaterThan(100);
    expect(each).toBeLessThan(2048);

    const refusal = await failureOf(runtime.session('late').call.echo(1));
    expect(refusal).toBeInstanceOf(OverloadError);
    expect(refusal.code).toBe('TOO_MANY_SESSIONS');
    await runtime.session('user-0').close();
    expect(await runtime.session('late').call.echo(1)).toBe(1);
  });
});
