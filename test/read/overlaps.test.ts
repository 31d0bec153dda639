import { attr, CancelledError, toMany, toOne } from 'eostack';
import { describe, expect, it } from 'vitest';
import { Task } from '../../src/core/locking/task.js';
import { postgres } from '../support/databases.js';
import { ids, open } from './fixtures.js';

// Only on PostgreSQL can a read be under way while its own thread goes on. `pause` holds a reading statement
// after it has taken its view of the rows, for as long as the test holds the advisory lock.
const ddl = `CREATE TABLE team (id int PRIMARY KEY);
  CREATE TABLE player (id int PRIMARY KEY, score int, team int);
  INSERT INTO team VALUES (1);
  INSERT INTO player VALUES (1, 0, 1), (2, 0, NULL);
  CREATE FUNCTION pause() RETURNS int LANGUAGE plpgsql AS $$ BEGIN
    IF pg_current_xact_id_if_assigned() IS NULL THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
    RETURN 0;
  END $$`;
const WAITING = `SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND NOT granted
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;
const id = attr.int({ primaryKey: true });

async function league(cached) {
  const entities = {
    Team: {
      table: 'team',
      attributes: { id },
      relationships: { players: toMany('Player', { inverse: 'team' }) },
    },
    Player: {
      table: 'player',
      cached,
      attributes: { id, score: attr.int(), pause: attr.int({ derived: 'pause()' }) },
      relationships: { team: toOne('Team', { column: 'team', nullable: true }) },
    },
  };
  const opened = await open(postgres.create, entities, { ddl });
  const { database } = opened;
  return {
    ...opened,
    hold: () => database.exec('SELECT pg_advisory_lock(1)'),
    release: () => database.exec('SELECT pg_advisory_unlock(1)'),
    paused: (count) => expect.poll(() => database.query(WAITING)).toHaveLength(count),
  };
}

describe.each([false, true])('a read that is under way (cached entity: %s)', (cached) => {
  const reads = {
    find: (ec) => ec.find('Player', 1),
    fetch: (ec) => ec.fetch('Player'),
    fault: (ec) => ec.find('Team', 1, { prefetch: ['players'] }),
  };

  /** Leaves the read paused on the rows from before a save that has resolved. */
  async function overlap(read) {
    const opened = await league(cached);
    const { ec, stack, hold, paused } = opened;
    const writer = ec();
    const [team, player] = [await writer.find('Team', 1), await writer.find('Player', 1)];
    stack.databaseContexts[0].reader.clear();
    await hold();
    const early = read(ec());
    await paused(1);
    player.score = 1;
    writer.insert('Player', { id: 3, score: 0, team });
    await writer.saveChanges();
    return { ...opened, early };
  }

  it.each(Object.keys(reads))('as a %s leaves no old row in the cache', async (name) => {
    const { ec, early, release } = await overlap(reads[name]);
    await release();
    await early;
    expect((await ec().find('Player', 1)).score).toBe(1);
    expect(ids((await reads.fault(ec())).players.get())).toEqual([1, 3]);
  });

  it('is not shared with a caller that came after the save', async () => {
    const { ec, early, release, paused } = await overlap(reads.fault);
    const late = reads.fault(ec());
    await paused(2);
    await release();
    expect(ids((await early).players.get())).toEqual([1]);
    expect(ids((await late).players.get())).toEqual([1, 3]);
  });

  describe('for several tasks', () => {
    async function start() {
      const opened = await league(cached);
      await opened.ec().count('Team');
      await opened.hold();
      const tasks = [new Task('first'), new Task('second')];
      const { domain } = opened.stack.databaseContexts[0].source;
      const finds = tasks.map((task, i) =>
        domain.run(task, () => opened.ec().find('Player', i + 1)).catch((error) => error),
      );
      await opened.paused(1);
      return { ...opened, finds, abort: (i) => tasks[i].abort(new CancelledError('ABORTED', 'enough')) };
    }

    it('goes on for the others when the one that began it is aborted', async () => {
      const { finds, abort, release } = await start();
      abort(0);
      expect((await finds[0]).code).toBe('ABORTED');
      await release();
      expect((await finds[1]).id).toBe(2);
    });

    it('is cancelled once all of them are', async () => {
      const { ec, finds, abort, release, paused } = await start();
      abort(0);
      abort(1);
      expect((await Promise.all(finds)).map(({ code }) => code)).toEqual(['ABORTED', 'ABORTED']);
      await paused(0);
      await release();
      expect((await ec().find('Player', 1)).id).toBe(1);
    });
  });
});
