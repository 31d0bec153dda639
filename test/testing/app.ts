import { attr, defineApp, defineModel, toMany, toOne } from 'eostack';

export const model = defineModel({
  name: 'Library',
  entities: {
    Shelf: {
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text() },
      relationships: { books: toMany('Book', { inverse: 'shelf' }) },
    },
    Book: {
      // Its keys come from the key table.
      attributes: { id: attr.int({ primaryKey: true, generated: false }) },
      relationships: { shelf: toOne('Shelf') },
    },
  },
});

export default defineApp({
  model,
  state: () => ({ visits: 0 }),
  actions: {
    visit: ({ state }) => ++state.visits,
    shelf: async ({ ec }, id: number) => (await ec.find('Shelf', id))?.name ?? null,
    async shelve({ ec }, name: string) {
      const book = ec.insert('Book', { shelf: ec.insert('Shelf', { name }) });
      await ec.saveChanges();
      return [book.shelf.get().id, book.id];
    },
    async count({ ec }) {
      return [await ec.count('Shelf'), await ec.count('Book')];
    },
  },
});
