import { writeInLiveAction } from '../control/recording.js';
import { DatabaseError } from '../errors.js';
import type { AdaptorChannel, Cursor } from './adaptor.js';
import { channelWith } from './channels/marked-channel.js';
import type { Marks } from './statement.js';
import { openingOf } from './statement-verbs.js';

const LEAVES_READ_ONLY =
  /^(?:commit|end(?!\s+(?:if|loop|case)\b|\s*\$)|abort|rollback(?!\s+to\b)|(?:set|begin|start)\b.*(?:read\s+write|transaction_read_only))\b/s;

/** The database's refusal of a write as a live action's error. Any other stays as it is. */
export function explainRefusal({ adaptor }: Pick<AdaptorChannel, 'adaptor'>, cause: unknown): unknown {
  const isRefusal = cause instanceof DatabaseError && adaptor.refusedToWrite(cause);
  return isRefusal ? writeInLiveAction('run SQL that writes', { cause }) : cause;
}

/** A channel as a live action borrows it: all that it runs is in a read-only transaction, if need be one of ours. */
export function watchedChannel(channel: AdaptorChannel): AdaptorChannel {
  /** The cursors that keep our transaction open. */
  const cursors = new Set<Cursor>();
  let isOurs = false;
  let last: Promise<unknown> = Promise.resolve();

  /** Calls may overlap, and none must come between another's begin and its end. */
  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = last.then(work).catch((error) => {
      throw explainRefusal(channel, error);
    });
    last = result.catch(() => {});
    return result;
  }

  async function end(how: 'commit' | 'rollback'): Promise<void> {
    if (!isOurs || cursors.size > 0) return;
    isOurs = false;
    await channel[how]();
  }

  function reading<T>(texts: readonly string[], work: () => Promise<T>): Promise<T> {
    return inTurn(async () => {
      if (texts.some((text) => LEAVES_READ_ONLY.test(openingOf(text))))
        throw writeInLiveAction('leave its read-only transaction by SQL');
      if (!channel.inTransaction) {
        await channel.begin({ readOnly: true });
        isOurs = true;
      }
      try {
        const result = await work();
        // A commit, so that a SET lasts as it would in a call.
        await end('commit');
        return result;
      } catch (error) {
        await end('rollback');
        throw error;
      }
    });
  }

  return channelWith(channel, {
    run: (statement) => reading([statement.text], () => channel.run(statement)),
    runAll: (statements) =>
      reading(
        statements.map(({ text }) => text),
        () => channel.runAll(statements),
      ),
    runScript: (text: string, marks?: Marks) =>
      reading(text.split(';'), () => channel.runScript(text, marks)),
    openCursor: (statement) =>
      reading([statement.text], async () => {
        const cursor = await channel.openCursor(statement);
        if (isOurs) cursors.add(cursor);
        return {
          read: (count) => inTurn(() => cursor.read(count)),
          close: () =>
            inTurn(async () => {
              await cursor.close();
              if (cursors.delete(cursor)) await end('rollback');
            }),
        };
      }),
    begin: (options) => inTurn(() => channel.begin({ ...options, readOnly: true })),
    commit: () => inTurn(() => channel.commit()),
    rollback: () => inTurn(() => channel.rollback()),
  });
}
