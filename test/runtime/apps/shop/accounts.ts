import { z } from 'zod';
import { open, signedIn } from './base.js';

const application = z.object({
  name: z.string().refine(async (name) => name !== 'root', 'That name is taken'),
  deposits: z.array(z.coerce.number<string>().min(1)).default([]),
});

export const register = signedIn.action(application, async ({ ec, user }, { name, deposits }) => {
  const account = ec.insert('Account', { name, balance: deposits.reduce((sum, one) => sum + one, 0) });
  await ec.saveChanges();
  return { id: account.id, balance: account.balance, by: user.name };
});

export const registerAs = open.action((context, name: string) => register(context, { name }));

export const countTo = signedIn.action(z.number().default(2), async function* ({ state, user }, last) {
  for (let i = 1; i <= last; i++) {
    state.trail.push(`item ${i}`);
    yield `${user.name} ${i}`;
  }
  if (last === 3) throw new RangeError('Too far');
});
