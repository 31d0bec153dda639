import { setTimeout as sleep } from 'node:timers/promises';
import {
  attr,
  databaseContextOf,
  defineActions,
  defineApp,
  defineModel,
  is,
  qualifier,
  sql,
  toMany,
  toOne,
} from '../../src/index.js';

const id = attr.int({ primaryKey: true });

export const model = defineModel({
  name: 'Board',
  entities: {
    Room: {
      attributes: { id, name: attr.text() },
      relationships: { notes: toMany('Note', { inverse: 'room' }) },
    },
    Note: {
      attributes: { id, roomId: attr.int(), votes: attr.int() },
      relationships: { room: toOne('Room', { joins: { roomId: 'id' }, inverse: 'notes' }) },
      fetchSpecifications: {
        cached: { where: qualifier('id = $id'), cache: true },
        cachedRows: { where: qualifier('id = $id'), select: ['votes'], cache: true },
        raw: { sql: 'SELECT id FROM "Note" WHERE id = $id', reads: ['Note'] },
        rawRows: { sql: 'SELECT id FROM "Note" WHERE id = $id', select: ['votes'], reads: ['Note'] },
      },
    },
    Member: { attributes: { id, allowed: attr.boolean() } },
    Visit: { attributes: { id } },
  },
});

export class ForbiddenError extends Error {}

const open = defineActions({ model, state: () => ({ member: null }), metadata: { member: null } });

const members = open.use(async ({ ec, metadata, state }, next) => {
  const member = await ec.find('Member', metadata.member ?? state.member ?? 0);
  if (!member?.allowed) throw new ForbiddenError('Members only');
  return next({ member: member.id });
});

const votesOf = async (ec, key) => (await ec.find('Note', key))?.votes ?? null;
const TOTAL = sql`SELECT CAST(sum(votes) AS integer) AS total FROM "Note"`;

const DELETE = 'DELETE FROM "Note"';
const borrowing =
  (work) =>
  ({ ec }) =>
    databaseContextOf(ec).withChannel(work, { readOnly: true });

const WRITES = {
  assign: async ({ ec }) => {
    (await ec.find('Note', 1)).votes = 5;
  },
  insert: ({ ec }) => void ec.insert('Visit', { id: 0 }),
  otherContext: ({ stack }) => void stack.editingContext().insert('Visit', { id: 0 }),
  bulk: ({ ec }) => ec.deleteAll('Note', {}),
  raw: ({ ec }) => ec.query(sql`DELETE FROM "Note"`),
  disguised: ({ ec }) => ec.query(sql`WITH x AS (SELECT 1) DELETE FROM "Note" RETURNING id`, { writes: [] }),
  inTransaction: ({ ec }) => ec.transaction(() => ec.query(sql`DELETE FROM "Note"`)),
  lock: ({ ec }) => ec.transaction(() => ec.fetch('Note', { lock: 'wait' })),
  invalidate: ({ ec }) => ec.invalidate(),
  channel: ({ ec }) => databaseContextOf(ec).withChannel(() => {}),
  channelStatement: borrowing((channel) => channel.run({ text: DELETE })),
  channelScript: borrowing((channel) => channel.runScript(`SELECT 1; ${DELETE}`)),
  channelPastCommit: borrowing((channel) => channel.runScript(`COMMIT; ${DELETE}`)),
  channelTransaction: borrowing(async (channel) => {
    await channel.begin();
    await channel.runAll([{ text: DELETE }]);
    await channel.commit();
  }),
};
export const WRITE_KINDS = Object.keys(WRITES);

export default defineApp({
  model,
  state: () => ({ member: null }),
  metadata: { member: null },
  actions: {
    async put({ ec }, entity, values) {
      const known = await ec.find(entity, values.id);
      if (known) ec.assign(known, values);
      else ec.insert(entity, values);
      await ec.saveChanges();
    },
    async remove({ ec }, entity, key) {
      ec.delete(await ec.find(entity, key));
      await ec.saveChanges();
    },
    signIn({ state }, member) {
      state.member = member;
    },
    signedIn: ({ state }) => state.member,
    async keep({ ec, state }, key) {
      state.kept = new Map([['member', await ec.find('Member', key)]]);
    },
    keptAllowed: ({ state }) => state.kept.get('member').allowed,
    fill({ state }) {
      state.cart = { items: [{ count: 1 }], tags: new Set(['a']), at: new Date(0) };
      state.cart.self = state.cart;
    },
    cart: ({ state }) => [state.cart.self === state.cart, state.cart.items, state.cart.tags, state.cart.at],
    meddle({ state: { cart } }, part) {
      if (part === 'items') cart.items[0].count++;
      else if (part === 'tags') cart.tags.clear();
      else if (part === 'at') cart.at.setTime(1);
      else cart[part] = null;
    },
    /** Reads a note's votes in each way that a channel has, some of them at once. */
    borrowed: (context, key) =>
      borrowing(async (channel) => {
        const statement = { text: `SELECT CAST(votes AS text) FROM "Note" WHERE id = ${key}` };
        const failed = channel.run({ text: 'SELECT nothing' }).catch(() => {});
        const results = await Promise.all([channel.run(statement), channel.run(statement), failed]);
        const cursor = await channel.openCursor(statement);
        const rows = [results[1].rows, (await channel.run(statement)).rows, await cursor.read(2)];
        await cursor.close();
        await channel.begin({ isolation: 'repeatableRead' });
        rows.push((await channel.run(statement)).rows);
        await channel.commit();
        return rows.join('');
      })(context),
    byName: async ({ ec }, name, id) => (await ec.fetchNamed('Note', name, { id }))[0].votes,
    crash: () => process.exit(1),
    write: (context, kind) => WRITES[kind](context),

    votes: ({ ec }, key) => votesOf(ec, key),
    parity: async ({ ec }, key) => ({
      odd: (await votesOf(ec, key)) % 2 === 1,
      at: new Date(0),
      bytes: Buffer.from('a'),
    }),
    /** Reads, counts its arrival in `cells[0]`, and waits until `cells[1]` is set. */
    async heldVotes({ ec }, key, buffer) {
      const votes = await votesOf(ec, key);
      const cells = new Int32Array(buffer);
      Atomics.add(cells, 0, 1);
      while (Atomics.load(cells, 1) === 0) await sleep(2);
      return votes;
    },
    secret: members.action(async ({ ec, member }, key) => `${member}: ${await votesOf(ec, key)}`),
    total: async ({ ec }, reads) => (await ec.query(TOTAL, { reads })).rows[0].total,
    named: ({ ec }, name) => ec.count('Note', { where: { 'room.name': name } }),
    shared: async ({ stack }, key) => (await stack.sharedContext.find('Room', key)).name,
    sharedBeside: async ({ ec, stack }, room, note) => [
      (await stack.sharedContext.find('Room', room)).name,
      await votesOf(ec, note),
    ],
    ordered: async ({ ec }, roomId, orderBy) =>
      (await ec.fetch('Note', { where: { roomId }, orderBy })).map((note) => note.votes),
    async misusesLock({ ec, stack }, key) {
      const votes = await votesOf(ec, key);
      if (votes > 0) stack.coordinator.unlock();
      return votes;
    },
    /** Each gives how many notes of a room have votes. */
    rooms: {
      fetched: async ({ ec }, roomId) =>
        (await ec.fetch('Note', { where: { roomId } })).filter((note) => note.votes > 0).length,
      filtered: async ({ ec }, roomId) =>
        (await ec.fetch('Note', { where: { roomId, votes: is.gt(0) } })).length,
      byObject: async ({ ec }, key) =>
        ec.count('Note', { where: { room: await ec.find('Room', key), votes: is.gt(0) } }),
      cached: ({ ec }, roomId) => ec.count('Note', { where: { roomId, votes: is.gt(0) }, cache: true }),
      loaded: async ({ ec }, key) =>
        (await (await ec.find('Room', key)).notes.load()).filter((note) => note.votes > 0).length,
      async projected({ ec }, key) {
        const selection = { notes: { select: { id: true }, where: { votes: is.gt(0) } } } as const;
        return (await ec.project(await ec.find('Room', key), selection)).notes.length;
      },
      async streamed({ ec }, roomId) {
        let count = 0;
        for await (const { votes } of ec.streamRows('Note', { where: { roomId } }))
          count += Number(votes > 0);
        return count;
      },
      inTransaction: ({ ec }, roomId) =>
        ec.transaction(() => ec.count('Note', { where: { roomId, votes: is.gt(0) } })),
      inChild: ({ ec }, roomId) => ec.child().count('Note', { where: { roomId, votes: is.gt(0) } }),
    },
  },
});
