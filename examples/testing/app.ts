// app.ts
import { attr, defineApp, defineModel, toOne } from 'eostack';

export class SoldOut extends Error {}

const id = attr.int({ primaryKey: true });

export const model = defineModel({
  name: 'Tickets',
  entities: {
    Show: { attributes: { id, title: attr.text(), seats: attr.int(), startsAt: attr.timestamptz() } },
    Ticket: { attributes: { id, barcode: attr.bytes() }, relationships: { show: toOne('Show') } },
  },
});

export default defineApp({
  model,
  actions: {
    async book({ ec }, showId: number, barcode: Buffer) {
      const show = await ec.findOrThrow('Show', showId);
      if ((await ec.count('Ticket', { where: { show } })) >= show.seats) throw new SoldOut(show.title);
      const ticket = ec.insert('Ticket', { show, barcode });
      await ec.saveChanges();
      return { id: ticket.id, barcode: ticket.barcode, startsAt: show.startsAt };
    },
  },
});
