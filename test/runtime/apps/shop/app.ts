import { defineApp } from '../../../../src/index.js';
import * as accounts from './accounts.js';
import { basis, signedIn, traced } from './base.js';

export { ForbiddenError } from './base.js';

const asOwner = signedIn.use(({ user }, next) =>
  next({ user: { name: user.name.toUpperCase(), owns: true } }),
);
const atomic = traced.use(({ ec }, next) => ec.transaction(() => next()));

export default defineApp({
  ...basis,
  actions: {
    trail: ({ state }) => state.trail.splice(0),
    accounts: traced.group(accounts),
    admin: signedIn.group({
      me: ({ user, sessionId }) => ({ ...user, sessionId }),
      owner: asOwner.group({ me: ({ user }) => user }),
      log: ({ logger }) => logger.warn('From a group'),
    }),
    openThenFail: atomic.action(async ({ ec }, name: string) => {
      ec.insert('Account', { name, balance: 0 });
      await ec.saveChanges();
      throw new Error('Changed my mind');
    }),
    odd: {
      name: () => 'name',
      length: { constructor: () => 'constructor' },
      ['__proto__']: { toJSON: () => 'toJSON' },
      'a.b': () => 'dotted',
      sibling(): unknown {
        return this.name();
      },
    },
  },
});
