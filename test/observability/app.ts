import { once } from 'node:events';
import { defineApp } from 'eostack';
import { model } from '../../examples/real-estate/model.js';

export default defineApp({
  model,
  actions: {
    async addFeatures({ ec }, names: string[]) {
      for (const name of names) ec.insert('Feature', { name });
      await ec.saveChanges();
      await ec.fetch('Feature');
    },
    async countOften({ ec }, times: number) {
      let count = 0;
      for (let i = 0; i < times; i++) count = await ec.count('Feature');
      return count;
    },
    async conflict({ ec }) {
      const agent = await ec.transaction(() => ec.insert('Agent', { firstName: 'A', lastName: 'B' }));
      agent.firstName = 'C';
      await ec.updateAll('Agent', { id: agent.id }, { lastName: 'D' });
      await ec.find('Listing', 1);
      await ec.saveChanges().catch(() => ec.revert());
    },
    async *counts({ ec }) {
      yield await ec.count('Feature');
      yield await ec.count('Feature');
    },
    unsampled: ({ ec }) => ec.count('Feature'),
    untilAborted: ({ signal }) => once(signal, 'abort'),
    exit: () => process.exit(1),
  },
});
