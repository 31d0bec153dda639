import { Command, CommanderError } from 'commander';
import { packageFacts } from '../tools/package-facts.js';
import { importCommand, introspectCommand } from './commands/adopt.js';
import { checkCommand } from './commands/check.js';
import { diagramCommand } from './commands/diagram.js';
import { initCommand } from './commands/init.js';
import { migrateCommand } from './commands/migrate.js';
import { triggersCommand } from './commands/triggers.js';
import { tuneCommand } from './commands/tune.js';
import { loadEnvFile } from './env-file.js';
import { EXIT, EXIT_HELP, exitCodeOf } from './exit-codes.js';
import type { Terminal } from './terminal.js';

const COMMANDS: readonly ((terminal: Terminal) => Command)[] = [
  initCommand,
  introspectCommand,
  importCommand,
  checkCommand,
  migrateCommand,
  diagramCommand,
  tuneCommand,
  triggersCommand,
];

/** What stands before the last @ of a URL, or of an address that lacks its scheme. */
const LOGIN = /^(?:.*?\w\w(?:[:;]\/+|\/\/)|(?=[\w-]{2,}:[^/]))(.+)@/is;

/** A misplaced argument is echoed in the complaint, and may be a URL, however mistyped. */
function withoutPasswords(text: string, args: readonly string[]): string {
  const logins = args.flatMap((arg) => LOGIN.exec(arg.replace(/^--[\w-]+=/, ''))?.[1] ?? []);
  return logins
    .reduce((rest, login) => rest.replaceAll(`${login}@`, '***@'), text)
    .replace(/(:\/\/[^:/\s]*?(?::|%3a))\S*(@|%40)/gi, '$1***$2')
    .replace(/((?:password|passwd|pwd|sslkey)(?:=|%3d))[^\s']*/gi, '$1***');
}

function configure(command: Command, terminal: Terminal, complain: (text: string) => void): Command {
  for (const child of command.commands) configure(child, terminal, complain);
  return command
    .exitOverride()
    .showHelpAfterError('(add --help for usage)')
    .configureOutput({ writeOut: (text) => terminal.print(text.trimEnd()), writeErr: complain });
}

/** Runs the `eostack` command on its arguments, and returns its exit code. */
export async function runCommand(args: readonly string[], terminal: Terminal): Promise<number> {
  const program = new Command('eostack')
    .description('Adopt a database or an EOModeler bundle as a model, and keep model and schema in step.')
    .version(packageFacts().version)
    .addHelpText('after', EXIT_HELP)
    .hook('preAction', loadEnvFile);
  for (const command of COMMANDS) program.addCommand(command(terminal));
  const complain = (text: string): void => terminal.note(withoutPasswords(text.trimEnd(), args));
  try {
    await configure(program, terminal, complain).parseAsync(args, { from: 'user' });
    return terminal.exitCode;
  } catch (error) {
    const misused = error instanceof CommanderError;
    if (misused && error.exitCode === 0) return EXIT.ok;
    const exitCode = misused ? EXIT.usage : exitCodeOf(error);
    const { code = 'UNEXPECTED', message = String(error), stack } = Object(error) as NodeJS.ErrnoException;
    if (args.includes('--json'))
      terminal.json({
        error: { code: misused ? 'INVALID_ARGUMENT' : code, message: withoutPasswords(message, args) },
      });
    if (!misused) complain(`error: ${exitCode === EXIT.bug ? (stack ?? message) : message}`);
    return exitCode;
  } finally {
    terminal.clearProgress();
  }
}
