import { attr, defineApp, defineModel, toMany, toOne } from '../../src/index.js';

const id = attr.int({ primaryKey: true });
const counter = { attributes: { id, count: attr.int() } };

export const model = defineModel({
  name: 'Counters',
  entities: {
    Plain: { ...counter, relationships: { ticks: toMany('Tick', { inverse: 'counter' }) } },
    Cached: { ...counter, cached: true },
    Tick: { attributes: { id }, relationships: { counter: toOne('Plain') } },
  },
});

export default defineApp({
  model,
  actions: {
    async start({ ec }) {
      for (const entity of ['Plain', 'Cached']) ec.insert(entity, { id: 1, count: 0 });
      await ec.saveChanges();
    },
    async tick({ ec }) {
      const counters = [await ec.find('Plain', 1), await ec.find('Cached', 1)];
      for (const one of counters) one.count++;
      ec.insert('Tick', { counter: counters[0] });
      await ec.saveChanges();
    },
    async read({ ec, worker }) {
      const plain = await ec.find('Plain', 1);
      const [cached] = await ec.fetch('Cached');
      return { worker, counts: [plain.count, cached.count, (await plain.ticks.load()).length] };
    },
  },
});
