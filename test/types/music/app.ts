// app.ts: every worker loads this module
import { attr, defineApp, defineModel, toMany, toOne } from 'eostack';

export const model = defineModel({
  name: 'Music',
  entities: {
    Artist: {
      table: 'artist',
      attributes: {
        id: attr.int({ column: 'artist_id', primaryKey: true }),
        name: attr.text({ nullable: true }),
      },
      relationships: { albums: toMany('Album', { inverse: 'artist', deleteRule: 'deny' }) },
    },
    Album: {
      table: 'album',
      attributes: {
        id: attr.int({ column: 'album_id', primaryKey: true }),
        title: attr.text({ maxLength: 160 }),
      },
      relationships: { artist: toOne('Artist', { column: 'artist_id' }) },
    },
  },
});

export default defineApp({
  model,
  actions: {
    async rename({ ec }, id: number, title: string) {
      const album = await ec.find('Album', id); // null where there is none
      if (!album) throw new Error(`No album ${id}`);
      album.title = title; // stays in the session until it is saved
      return (await album.artist.load()).name; // fires the fault
    },
    async undo({ ec }) {
      ec.undo();
    },
    async save({ ec }) {
      await ec.saveChanges();
    },
    async titlesBy({ ec }, name: string) {
      const albums = await ec.fetch('Album', {
        where: { 'artist.name': name },
        orderBy: { title: 'asc' },
        limit: 20,
        prefetch: ['artist'],
      });
      return albums.map((a) => `${a.artist.get().name}: ${a.title}`); // get() is synchronous once loaded
    },
  },
});
