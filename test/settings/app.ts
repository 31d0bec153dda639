import { defineActions, defineApp, type EditingContext } from '../../src/index.js';
import { model } from './model.js';

const basis = { model, metadata: {} as { tenant?: string } };

const visible = async (ec: EditingContext<typeof model>) =>
  (await ec.findAll('Note', [1, 2, 3])).flatMap((note) => note?.body ?? []);

const open = defineActions(basis);

/** As middleware that authenticates would, it reads before it chooses. */
const signedIn = open.use(async ({ ec, stack, metadata }, next) => {
  await stack.editingContext().count('Folder');
  if (metadata.tenant) ec.settings = { ...ec.settings, 'app.tenant': metadata.tenant };
  return next();
});

export default defineApp({
  ...basis,
  context: { settings: { 'app.name': 'notes' } },
  actions: signedIn.group({
    notes: ({ ec }) => visible(ec),
    settings: ({ ec }) => ec.settings,
    elsewhere: async ({ stack }) => [
      await visible(stack.editingContext()),
      await visible(stack.editingContext({ settings: {} })),
      await visible(stack.sharedContext),
    ],
    async *each({ ec }) {
      for await (const note of ec.stream('Note', { batchSize: 1 })) yield note.body;
    },
    async edit({ ec }, id: number, body: string) {
      (await ec.findOrThrow('Note', id)).body = body;
    },
    unsaved: ({ ec }) => ec.updatedObjects.length,
    undo: ({ ec }) => ec.undo(),
    save: ({ ec }) => ec.saveChanges(),
    async fail({ ec }) {
      await visible(ec);
      throw new Error('Failed');
    },
  }),
});
