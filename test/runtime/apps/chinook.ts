import { attr, defineApp, defineModel, is, toMany, toOne } from '../../../src/index.js';

// The dumps spell their names in PascalCase on SQLite, and in snake_case on PostgreSQL.
const named = (name: string) =>
  process.env.CHINOOK_DATABASE === 'sqlite' ? name : name.replace(/\B[A-Z]/g, '_$&').toLowerCase();
const column = (name: string) => ({ column: named(name) });
const key = (name: string) => attr.int({ ...column(name), primaryKey: true });
const money = (name: string) => attr.decimal({ ...column(name), precision: 10, scale: 2 });

const model = defineModel({
  name: 'Chinook',
  entities: {
    Artist: {
      table: named('Artist'),
      attributes: { id: key('ArtistId'), name: attr.text({ ...column('Name'), nullable: true }) },
    },
    Album: {
      table: named('Album'),
      attributes: { id: key('AlbumId'), title: attr.text(column('Title')) },
      relationships: { artist: toOne('Artist', column('ArtistId')) },
    },
    Track: {
      table: named('Track'),
      attributes: {
        id: key('TrackId'),
        milliseconds: attr.int(column('Milliseconds')),
        unitPrice: money('UnitPrice'),
      },
      relationships: { album: toOne('Album', { ...column('AlbumId'), nullable: true }) },
    },
    Playlist: {
      table: named('Playlist'),
      attributes: { id: key('PlaylistId') },
      relationships: {
        tracks: toMany('Track', {
          through: {
            table: named('PlaylistTrack'),
            sourceColumn: named('PlaylistId'),
            destinationColumn: named('TrackId'),
          },
        }),
      },
    },
    Invoice: {
      table: named('Invoice'),
      attributes: {
        id: key('InvoiceId'),
        customerId: attr.int(column('CustomerId')),
        date: attr.timestamp(column('InvoiceDate')),
        total: money('Total'),
      },
      relationships: { lines: toMany('InvoiceLine', { inverse: 'invoice' }) },
    },
    InvoiceLine: {
      table: named('InvoiceLine'),
      attributes: {
        id: key('InvoiceLineId'),
        unitPrice: money('UnitPrice'),
        quantity: attr.int(column('Quantity')),
      },
      relationships: {
        invoice: toOne('Invoice', column('InvoiceId')),
        track: toOne('Track', column('TrackId')),
      },
    },
  },
});

const cents = (amount: string) => Math.round(Number(amount) * 100);
const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

export default defineApp({
  model,
  actions: {
    async answers({ ec }) {
      const tracks = await ec.fetch('Track');
      return {
        tracks: tracks.length,
        milliseconds: sum(tracks.map((track) => track.milliseconds)),
        invoicedCents: sum((await ec.fetch('Invoice')).map((invoice) => cents(invoice.total))),
        ironMaiden: await ec.count('Track', { where: { 'album.artist.name': 'Iron Maiden' } }),
        beginWithB: (await ec.fetch('Artist', { where: { name: is.ilike('b*') } })).length,
        inPlaylist: (await (await ec.find('Playlist', 1)).tracks.load()).length,
      };
    },
    async artistOfEachAlbum({ ec }) {
      const names = [];
      for (const album of await ec.fetch('Album', { orderBy: { id: 'asc' } }))
        names.push((await album.artist.load()).name);
      return names;
    },
    async invoice({ ec }, customerId: number, trackIds: number[]) {
      const tracks = await Promise.all(trackIds.map((id) => ec.find('Track', id)));
      const total = (sum(tracks.map((track) => cents(track.unitPrice))) / 100).toFixed(2);
      const { date } = await ec.find('Invoice', 1);
      const invoice = ec.insert('Invoice', { customerId, date, total });
      for (const track of tracks)
        invoice.lines.add(ec.insert('InvoiceLine', { track, unitPrice: track.unitPrice, quantity: 1 }));
      await ec.saveChanges();
      return invoice;
    },
    lengthen: ({ ec }, id: number) =>
      ec.retrying(async () => ++(await ec.find('Track', id)).milliseconds, { retries: 1000 }),
  },
});
