import { pino } from 'pino';
import { onTestFinished } from 'vitest';
import type { ChannelOptions } from '../../src/core/access/channels/channel-options.js';
import { ChannelPool, type PoolSurroundings } from '../../src/core/access/channels/channel-pool.js';
import { resolveConnection } from '../../src/core/access/connection.js';
import { adaptorFor } from '../../src/core/adaptors/adaptor-for.js';
import { standAloneEnvironment } from '../../src/core/adaptors/with-channel.js';
import type { ConnectionDictionary } from '../../src/core/model/definition.js';
import type { Row } from './databases.js';

/** A logger that keeps its lines, parsed. */
export function recordingLogger(level = 'info') {
  const lines: Row[] = [];
  return { lines, logger: pino({ level }, { write: (line) => void lines.push(JSON.parse(line)) }) };
}

/** Call it inside a test, at whose end it is closed. */
export function createEnvironment(level?: string) {
  const { lines, logger } = recordingLogger(level);
  const environment = standAloneEnvironment(logger);
  onTestFinished(() => environment.domain.close());
  return { ...environment, lines };
}

/** Call it inside a test, at whose end it is closed. */
export function openPool(
  database: string | ConnectionDictionary,
  options?: ChannelOptions,
  surroundings?: PoolSurroundings,
  environment = createEnvironment(),
) {
  const adaptor = adaptorFor(resolveConnection(database), environment);
  const pool = new ChannelPool(adaptor, environment, options, surroundings);
  onTestFinished(() => pool.close());
  return pool;
}
