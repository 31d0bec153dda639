import type { AdaptorChannel } from '../adaptor.js';
import type { Marks, Statement } from '../statement.js';

/** A view of the channel that gives `marks` to all that it runs. The channel's other users are not touched. */
export function markedChannel(channel: AdaptorChannel, marks: Marks): AdaptorChannel {
  const mark = (statement: Statement): Statement => ({ ...statement, ...marks });
  const runAndCommit = channel.runAndCommit?.bind(channel);
  const marking: Partial<AdaptorChannel> = {
    run: (statement) => channel.run(mark(statement)),
    runAll: (statements) => channel.runAll(statements.map(mark)),
    runAndCommit: runAndCommit && ((statements) => runAndCommit(statements.map(mark))),
    runScript: (text: string, more?: Marks) => channel.runScript(text, { ...more, ...marks }),
    openCursor: (statement) => channel.openCursor(mark(statement)),
    begin: (options) => channel.begin({ ...options, ...marks }),
  };
  return new Proxy(channel, {
    get(target, name) {
      if (Object.hasOwn(marking, name)) return Reflect.get(marking, name);
      const member: unknown = Reflect.get(target, name);
      return typeof member === 'function' && name !== 'constructor' ? member.bind(target) : member;
    },
  });
}
