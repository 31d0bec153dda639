import { attr, defineApp, defineModel, type ObjectOf, toMany, toOne } from 'eostack';
import { assertQueries, createFactory, createTestDatabase } from 'eostack/testing';

const id = attr.int({ primaryKey: true });
const model = defineModel({
  name: 'Music',
  entities: {
    Artist: {
      attributes: { id, name: attr.text() },
      relationships: { albums: toMany('Album', { inverse: 'artist' }) },
    },
    Album: {
      attributes: { id, format: attr.enum(['cd', 'lp']), twice: attr.int({ derived: '{id} * 2' }) },
      relationships: { artist: toOne('Artist') },
    },
  },
}).withStrictTypes();
const app = defineApp({ model, actions: { count: ({ ec }) => ec.count('Album') } });

const db = await createTestDatabase({ model });
const runtime = await db.createRuntime({ app });
const factory = createFactory(runtime.editingContext(), {
  Artist: (n) => ({ name: `Artist ${n.toFixed()}` }),
  Album: (n) => ({ format: n > 1 ? 'lp' : 'cd' }),
});

const album: ObjectOf<typeof model, 'Album'> = await factory.create('Album');
const artist = await factory.create('Artist', { albums: [album, { format: 'cd' }] });
await factory.createMany('Album', 2, (index) => ({ artist, format: index > 0 ? 'cd' : 'lp' }));
await factory.build('Album', { artist: { name: 'Nova' } });
(await assertQueries(runtime, 1, () => runtime.call.count())) satisfies number;
await assertQueries(await db.openStack(), { max: 1 }, () => {});

// @ts-expect-error no such entity
await factory.create('Track');
// @ts-expect-error no such attribute
await factory.create('Artist', { nmae: 'Nova' });
// @ts-expect-error not one of the enum's values
await factory.createMany('Album', 2, () => ({ format: 'tape' }));
// @ts-expect-error derived
await factory.create('Album', { twice: 2 });
// @ts-expect-error an album is no artist
await factory.create('Album', { artist: album });
// @ts-expect-error nested values are checked too
await factory.create('Album', { artist: { name: 1 } });
// @ts-expect-error and so are defaults
createFactory(runtime.editingContext(), { Artist: { name: 1 } });
// @ts-expect-error the database is the test database
await db.createRuntime({ app, database: 'sqlite:app.db' });
// @ts-expect-error no such action
runtime.call.sum();
