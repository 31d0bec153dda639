// The app beside this folder, as CommonJS, which is what Jest runs without configuration.
const { attr, defineApp, defineModel, toOne } = require('eostack');

class SoldOut extends Error {}

const id = attr.int({ primaryKey: true });

const model = defineModel({
  name: 'Tickets',
  entities: {
    Show: { attributes: { id, title: attr.text(), seats: attr.int(), startsAt: attr.timestamptz() } },
    Ticket: { attributes: { id, barcode: attr.bytes() }, relationships: { show: toOne('Show') } },
  },
});

const app = defineApp({
  model,
  actions: {
    async book({ ec }, showId, barcode) {
      const show = await ec.findOrThrow('Show', showId);
      if ((await ec.count('Ticket', { where: { show } })) >= show.seats) throw new SoldOut(show.title);
      const ticket = ec.insert('Ticket', { show, barcode });
      await ec.saveChanges();
      return { id: ticket.id, barcode: ticket.barcode, startsAt: show.startsAt };
    },
  },
});

module.exports = { default: app, model, SoldOut };
