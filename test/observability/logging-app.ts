import { defineApp } from 'eostack';
import { model } from '../../examples/real-estate/model.js';

class PaymentError extends Error {}

const cause = Object.assign(new Error('no funds'), { stack: 'in the account' });
const failure = Object.assign(new PaymentError('declined', { cause }), {
  stack: 'at the till',
  earlier: Object.assign(new RangeError('too much'), { stack: 'at the bank' }),
});

/** Each is run on a worker's logger and on the host's own. */
export const SAMPLES = {
  'a field named level': (log) => log.error({ level: 'gold', time: 'noon' }, 'upgrade failed'),
  'large integers': (log) =>
    log.info({ id: 9007199254740993n, deep: { ids: [-(2n ** 70n), 1n] }, text: '9007199254740993' }),
  'large and small floats': (log) => log.info({ nested: { z: 1e20, a: 2 ** 53 + 2, tiny: -1.5e-9 } }),
  'keys that come twice': (log) =>
    log.child({ step: 1 }).child({ step: 2 }).info({ level: 1, step: 3, action: 'mine', msg: 'a' }, 'b'),
  'numbers as keys': (log) => log.child({ 500: 'first' }).info({ name: 'x', 404: 2, 200: 1 }),
  'awkward text': (log) => log.info(JSON.parse('{"__proto__":{"a":[[],{}]},"":"\\"}\\\\,:\\n"}'), '100%s'),
  'a great many escapes': (log) => log.info({ body: '"\n'.repeat(3_000_000) }),
  'no message': (log) => log.info({ done: true, none: null }),
  'an error': (log) => log.error(failure),
  'a secret': (log) => log.info({ card: { number: '4242' } }, 'paid'),
  "the host's custom level": (log) => log.audit({ who: 'ann' }, 'signed in'),
  "a child's custom level": (log) =>
    log.child({}, { customLevels: { notice: 33 }, level: 'info' }).notice('note'),
  "a child's lower level": (log) => log.child({}, { level: 'debug' }).debug('detail'),
};

export default defineApp({
  model,
  actions: {
    log({ logger }, sample: string) {
      logger.debug('Not enabled');
      SAMPLES[sample](logger);
    },
    hang({ logger }) {
      logger.info('Last words');
      for (;;);
    },
  },
});
