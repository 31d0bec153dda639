import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { reseed, setups, useEstate } from './fixture.js';
import { anyEdit, applyEdit, readEstate, SEED_LABELS } from './reference-estate.js';

// For a longer search: EOSTACK_TEST_RUNS=2000 EOSTACK_TEST_SEED=7
const settings = (runs) => ({
  seed: Number(process.env.EOSTACK_TEST_SEED ?? 1),
  numRuns: Number(process.env.EOSTACK_TEST_RUNS ?? runs),
  includeErrorInReport: true,
});

const many = (arbitrary, maxLength) => fc.array(arbitrary, { minLength: 1, maxLength, size: 'max' });

const anyStep = fc.oneof(
  { weight: 8, arbitrary: anyEdit },
  { weight: 8, arbitrary: fc.constantFrom('undo', 'undo', 'redo', 'save', 'save', 'look') },
  {
    weight: 5,
    arbitrary: fc.record(
      {
        within: fc.constantFrom(
          'child',
          'oldChild',
          'revertedChild',
          'undoneChild',
          'transaction',
          'rollback',
          'peer',
        ),
        edits: many(anyEdit, 4),
      },
      { noNullPrototype: true },
    ),
  },
  { weight: 1, arbitrary: fc.constantFrom('revert', 'failingAction') },
);

describe.each(setups)('$name', { timeout: 600_000 }, (setup) => {
  const world = useEstate(setup);
  const runs = setup.name === 'sqlite' ? 150 : 20;
  const stored = () => readEstate(world.context({ timestampLagMs: 0 }));

  async function start() {
    await reseed(world);
    await world.db.exec(SEED_LABELS);
    return { ec: world.context(), first: await stored() };
  }

  it('undoing all of some random edits restores the graph, and redoing them all repeats them', async () => {
    const property = fc.asyncProperty(many(anyEdit, 15), async (edits) => {
      const { ec, first } = await start();
      let state = first;
      for (const [i, edit] of edits.entries())
        state = await ec.withLock(() => applyEdit(ec, state, edit, `N${i}`));
      while (ec.undo());
      expect(ec.hasChanges).toBe(false);
      expect(await readEstate(ec)).toEqual(first);
      while (ec.redo());
      expect(await readEstate(ec)).toEqual(state);
    });
    await fc.assert(property, settings(runs));
  });

  it('random edits, undo, redo, child saves and saves leave the database as a reference model', async () => {
    const property = fc.asyncProperty(many(anyStep, 30), async (steps) => {
      const { ec, first } = await start();
      let [state, saved, done, undone, labels] = [first, first, [], [], 0];
      const edit = (context, before, step) => applyEdit(context, before, step, `N${labels++}`);
      /** Keeps work that changes something as one undo group. Other work must leave no group behind. */
      const group = async (work) => {
        const unchanged = new Error('unchanged');
        const action = async () => {
          const next = await work();
          if (isDeepStrictEqual(next, state)) throw unchanged;
          [done, undone, state] = [[...done, state], [], next];
        };
        await ec.runAction(action, false).catch((error) => {
          if (error !== unchanged) throw error;
        });
      };
      const named = {
        undo() {
          expect(ec.undo()).toBe(done.length > 0);
          if (done.length > 0) [undone, state] = [[...undone, state], done.pop()];
        },
        redo() {
          expect(ec.redo()).toBe(undone.length > 0);
          if (undone.length > 0) [done, state] = [[...done, state], undone.pop()];
        },
        revert() {
          ec.revert();
          [state, done, undone] = [saved, [], []];
        },
        async save() {
          await ec.saveChanges();
          saved = state;
          expect(await stored()).toEqual(state);
          expect(ec.hasChanges).toBe(false);
        },
        look: async () => expect(await readEstate(ec)).toEqual(state),
        failingAction: () =>
          group(async () => {
            await edit(ec, state, { edit: 'deleteListing', picks: [labels, 0], flip: true });
            ec.undo();
            ec.undo();
            return state;
          }),
      };
      const oldChild = ec.child();
      const editAll = async (context, edits) => {
        let next = state;
        for (const step of edits) next = await edit(context, next, step);
        return next;
      };
      const saveChild = async (child, edits) => {
        const next = await editAll(child, edits);
        await child.saveChanges();
        expect(await readEstate(child)).toEqual(next);
        return next;
      };
      const within = {
        child: (edits) => group(() => saveChild(ec.child(), edits)),
        oldChild: (edits) => group(() => saveChild(oldChild, edits)),
        revertedChild: (edits) => editAll(oldChild, edits).then(() => oldChild.revert()),
        async undoneChild(edits) {
          await named.save();
          const child = ec.child();
          await saveChild(child, edits);
          await ec.saveChanges();
          while (child.undo());
          await child.saveChanges();
          await named.save();
          named.revert();
        },
        async transaction(edits) {
          state = await ec.transaction(() => editAll(ec, edits));
          await named.save();
          named.revert();
        },
        async rollback(edits) {
          const work = async () => {
            await editAll(ec, edits);
            await ec.saveChanges();
            throw new Error('rolled back');
          };
          await expect(ec.transaction(work)).rejects.toThrow('rolled back');
        },
        async peer(edits) {
          await named.save();
          await world.elsewhere(async (peer) => {
            saved = await editAll(peer, edits);
          });
          named.revert();
        },
      };
      for (const step of [...steps, 'save', 'look']) {
        if (typeof step === 'string') await named[step]();
        else if (step.within) await within[step.within](step.edits);
        else await group(() => edit(ec, state, step));
      }
      expect(await readEstate(oldChild)).toEqual(state);
      expect(await readEstate(world.context())).toEqual(state);
    });
    await fc.assert(property, settings(runs));
  });
});
