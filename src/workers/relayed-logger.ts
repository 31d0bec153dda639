import { type Logger, pino } from 'pino';
import { type FromWorker, LOG, type WorkerSetup } from './protocol/messages.js';
import type { Outbox } from './protocol/outbox.js';

/** A logger whose lines the runtime's own logs again. */
export function relayedLogger(setup: WorkerSetup, outbox: Outbox<FromWorker>): Logger {
  const destination = {
    // pino then sets the next two before each write.
    [Symbol.for('pino.metadata')]: true,
    lastLevel: 0,
    lastLogger: undefined as Logger | undefined,
    write(text: string): void {
      const level = this.lastLevel;
      const label = (this.lastLogger ?? logger).levels.labels[level];
      outbox.send([LOG, { text, level, label, byOwnLevel: level < logger.levelVal }]);
      // At once: the last lines before a hang or an exhausted heap are the ones that are wanted most.
      outbox.flush();
    },
  };
  const { logLevel: level, customLevels, worker } = setup;
  const logger: Logger = pino<never>(
    { level, customLevels, base: { worker }, timestamp: false },
    destination,
  );
  return logger;
}
