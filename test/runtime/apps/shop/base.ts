import { defineActions } from '../../../../src/index.js';
import { model } from '../bank.js';

export class ForbiddenError extends Error {}

export const basis = {
  model,
  state: () => ({ trail: [] as string[] }),
  metadata: { user: null } as { user: string | null },
};

export const open = defineActions(basis);

export const traced = open.use(async ({ state }, next, { action }) => {
  state.trail.push(`enter ${action}`);
  try {
    return await next();
  } finally {
    state.trail.push(`leave ${action}`);
  }
});

export const signedIn = traced.use(async ({ metadata }, next) => {
  if (metadata.user === null) throw new ForbiddenError('Sign in first');
  return next({ user: { name: metadata.user } });
});
