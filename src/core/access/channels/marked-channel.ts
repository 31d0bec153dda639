import type { AdaptorChannel } from '../adaptor.js';
import type { Marks, Statement } from '../statement.js';

/** A view of the channel that gives `marks` to all that it runs. The channel's other users are not touched. */
export function markedChannel(channel: AdaptorChannel, marks: Marks): AdaptorChannel {
  const mark = (statement: Statement): Statement => ({ ...statement, ...marks });
  const runAndCommit = channel.runAndCommit?.bind(channel);
  return channelWith(channel, {
    run: (statement) => channel.run(mark(statement)),
    runAll: (statements) => channel.runAll(statements.map(mark)),
    runAndCommit: runAndCommit && ((statements) => runAndCommit(statements.map(mark))),
    runScript: (text: string, more?: Marks) => channel.runScript(text, { ...more, ...marks }),
    openCursor: (statement) => channel.openCursor(mark(statement)),
    begin: (options) => channel.begin({ ...options, ...marks }),
  });
}

/** A view of the channel in which some members are others. */
export function channelWith(channel: AdaptorChannel, members: Partial<AdaptorChannel>): AdaptorChannel {
  return new Proxy(channel, {
    get(target, name) {
      if (Object.hasOwn(members, name)) return Reflect.get(members, name);
      const member: unknown = Reflect.get(target, name);
      return typeof member === 'function' && name !== 'constructor' ? member.bind(target) : member;
    },
  });
}
