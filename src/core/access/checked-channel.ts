import { checkParameter } from '../control/sql-template.js';
import { checkChoice, checkKeys, checkType, invalidArgument, kindOf } from '../input.js';
import type { AdaptorChannel, BeginOptions } from './adaptor.js';
import { markedChannel } from './channels/marked-channel.js';
import type { Origin, Statement } from './statement.js';

const STATEMENT_KEYS: readonly (keyof Statement)[] = [
  'text',
  'values',
  'prepare',
  'writes',
  'control',
  'textColumns',
];

function checkText(text: unknown): void {
  checkType(text ?? null, 'string', 'SQL text');
}

function checkStatement(statement: Statement): void {
  checkKeys(statement, STATEMENT_KEYS, 'A statement');
  const { text, values = [], prepare, writes } = statement;
  checkText(text);
  checkType(prepare, 'boolean', "A statement's prepare");
  checkType(writes, 'boolean', "A statement's writes");
  if (!Array.isArray(values))
    throw invalidArgument(`A statement's values must be an array, not ${kindOf(values)}`);
  for (const [i, value] of values.entries()) checkParameter(value, `SQL parameter ${i + 1}`);
}

const CHECKS: Readonly<Record<string, (argument: never) => void>> = {
  run: checkStatement,
  openCursor: checkStatement,
  runScript: checkText,
  runAll(statements: readonly Statement[]) {
    if (!Array.isArray(statements))
      throw invalidArgument(`runAll takes an array of statements, not ${kindOf(statements)}`);
    for (const statement of statements) checkStatement(statement);
  },
  begin(options: BeginOptions = {}) {
    checkKeys(options, ['isolation', 'readOnly'], 'begin');
    checkChoice(
      options.isolation ?? undefined,
      ['readCommitted', 'repeatableRead', 'serializable'],
      'isolation',
    );
    checkType(options.readOnly, 'boolean', 'readOnly');
  },
};

/** The channel as a program gets it. Channels trust their arguments, so that our own statements pay for no checks. */
export function checkedChannel(channel: AdaptorChannel, origin: Origin): AdaptorChannel {
  return new Proxy(markedChannel(channel, { origin }), {
    get(target, name) {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function' || !Object.hasOwn(CHECKS, name)) return member;
      return async (argument: never) => {
        CHECKS[name as string](argument);
        return member(argument);
      };
    },
  });
}
