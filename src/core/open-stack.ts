import { type Logger, pino } from 'pino';
import { firstAnswer } from './access/backends.js';
import { checkDelegate, type DatabaseContextDelegate } from './access/delegate.js';
import type { Invalidations } from './access/invalidations/invalidations.js';
import { openInvalidations, watchBackends } from './adaptors/adaptor-for.js';
import { Stamps } from './control/stamps.js';
import { checkKeys, invalidArgument, kindOf } from './input.js';
import { createLockMemory, NamedLocks } from './locking/named-locks.js';
import type { Model } from './model/model.js';
import { Stack } from './stack.js';
import {
  checkModel,
  lockDomainFor,
  STACK_OPTION_KEYS,
  type StackOptions,
  settingsFor,
} from './stack-options.js';

/** What {@link openStack} takes. */
export interface OpenStackOptions<M extends Model = Model> extends StackOptions {
  readonly model: M;
  /** A pino logger. By default, warnings and errors go to standard error. */
  readonly logger?: Logger;
  readonly delegate?: DatabaseContextDelegate;
}

export function loggerOrDefault(logger: Logger | undefined): Logger {
  if (logger === undefined) return pino({ name: 'eostack', level: 'warn' }, process.stderr);
  if (typeof logger?.child === 'function' && typeof logger.isLevelEnabled === 'function') return logger;
  throw invalidArgument(`logger must be a pino logger, not ${kindOf(logger)}`);
}

/** Opens a stack in the calling thread, with no workers: for scripts, tests and small servers. */
export async function openStack<M extends Model>(options: OpenStackOptions<M>): Promise<Stack<M>> {
  checkKeys(options, ['model', 'logger', 'delegate', ...STACK_OPTION_KEYS], 'openStack');
  const { model, delegate } = options;
  checkModel(model);
  checkDelegate(delegate);
  const logger = loggerOrDefault(options.logger);
  const settings = settingsFor(model, options);
  const stamps = new Stamps();
  const domain = lockDomainFor(settings, logger);
  const invalidations = new Map<string, Invalidations>();
  const backends = watchBackends({
    logger,
    distrustCaches: () => stack.distrustCaches(),
    report(backend, alive) {
      if (alive) for (const listener of invalidations.values()) listener.follow(backend);
    },
    runOnOpenConnection: (login, statements) =>
      firstAnswer([...invalidations.values(), stack], (one) => one.runOnOpenConnection(login, statements)),
  });
  const stack: Stack<M> = new Stack(model, settings, {
    backends,
    stamps,
    domain,
    namedLocks: new NamedLocks(domain, createLockMemory(), 1),
    logger,
    delegate,
    announce: (source, slots) => invalidations.get(source)?.announce(slots),
    async release() {
      backends.close();
      await Promise.all([...invalidations.values()].map((one) => one.close()));
      domain.close();
    },
  });
  try {
    await stack.connect();
    for (const { name, source } of settings.invalidations ? stack.databaseContexts : []) {
      const connection = settings.connections[name];
      invalidations.set(
        name,
        await openInvalidations({ connection, stamps, logger, entities: source.entities }),
      );
    }
    if (settings.createSchema) await stack.createSchema();
  } catch (error) {
    await stack.close();
    throw error;
  }
  return stack;
}
