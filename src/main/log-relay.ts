import { type Level, type Logger, levels } from 'pino';

const LEVELS: readonly Level[] = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];

/** The level for the workers' loggers, which know nothing of the host's custom levels. */
export function lowestLevelOf(logger: Logger): string {
  return LEVELS.find((level) => logger.isLevelEnabled(level)) ?? 'silent';
}

/** Logs a worker's line again, so that the host's bindings, serializers, redaction and transports all apply. */
export function relayLine(logger: Logger, line: string): void {
  try {
    const { level, msg, ...fields } = JSON.parse(line);
    // The host's error serializer would otherwise report the type as Object.
    if (typeof fields.err?.type === 'string')
      fields.err = Object.assign(Object.create(null), { name: fields.err.type }, fields.err);
    logger[(levels.labels[level] as Level | undefined) ?? 'info'](fields, msg);
  } catch (error) {
    // The replies that travel with the line must still be delivered.
    process.emitWarning(error instanceof Error ? error : String(error));
  }
}
