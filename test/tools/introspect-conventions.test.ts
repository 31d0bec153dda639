import { generateMigration, introspect } from 'eostack';
import { describe, expect, it } from 'vitest';
import { databases } from '../support/databases.js';
import { adopt } from './adopt.js';
import { folderWith, mismatchesOf } from './scratch.js';

describe.each(databases)("introspecting other tools' conventions on $kind", ({ create, kind }) => {
  it('leaves out their bookkeeping, which check and migrations then pass over', async () => {
    const { entities, warnings, model, database } = await adopt(
      create,
      `CREATE TABLE _prisma_migrations (id text PRIMARY KEY); CREATE TABLE "DATABASECHANGELOG" (id text);
       CREATE TABLE migrations (id int PRIMARY KEY, "timestamp" bigint, name text);
       CREATE TABLE schema_version (id int PRIMARY KEY, body text)`,
    );
    expect(Object.keys(entities)).toEqual(['SchemaVersion']);
    expect(warnings).toHaveLength(3);
    expect(warnings).toContain('_prisma_migrations: left out: Prisma keeps it for itself');
    expect(await mismatchesOf(model, database)).toEqual([]);
    expect((await generateMigration({ model, database: database.url, folder: folderWith() })).sql).toBeNull();
    const chosen = await introspect(database.url, {
      include: ['migrations'],
      exclude: ['_prisma_migrations'],
    });
    expect(Object.keys(chosen.model.entities)).toEqual(['Migration', 'SchemaVersion']);
  });

  it('maps bigint keys to numbers, but for those that hold too much', async () => {
    const { types, warnings, ec, stack, links } = await adopt(
      create,
      `CREATE TABLE shops (id ${kind === 'sqlite' ? 'bigint' : 'bigserial'} PRIMARY KEY, takings bigint);
       CREATE TABLE tweets (id bigint PRIMARY KEY); CREATE TABLE tags (id bigint PRIMARY KEY);
       CREATE TABLE shops_tags (shop_id bigint REFERENCES shops, tag_id bigint REFERENCES tags, PRIMARY KEY (shop_id, tag_id));
       CREATE TABLE ads (id bigint PRIMARY KEY, buyer bigint REFERENCES shops, tweet_id bigint REFERENCES tweets, item_id bigint);
       INSERT INTO tweets VALUES (9007199254740993)`,
      { numberKeys: true },
    );
    expect([types('Shop'), types('Ad'), links('Tag')]).toEqual([
      { id: 'int', takings: 'bigint' },
      { id: 'int', buyer: 'int', tweetId: 'bigint', itemId: 'int' },
      ['shops'],
    ]);
    expect(warnings).toEqual(['tweets: the column id stays a bigint, since it holds values beyond 2^53']);
    const large = 2 ** 40;
    const [made, given] = [
      ec.insert('Shop'),
      ec.insert('Shop', { id: large, tags: [ec.insert('Tag', { id: large })] }),
    ];
    ec.insert('Ad', { id: large + 1, shop: given });
    await ec.saveChanges();
    expect(made.id).toBeTypeOf('number');
    const other = stack.editingContext();
    const [ad] = await other.fetch('Ad', { where: { buyer: large }, prefetch: ['shop.tags'], refresh: true });
    expect([ad.id, ad.shop.get().tags.get()[0].id]).toEqual([large + 1, large]);
  });

  it('infers relationships from names only when asked, and asks for no constraint', async () => {
    const { links, ec, database, model } = await adopt(
      create,
      `CREATE TABLE people (id int PRIMARY KEY); CREATE TABLE tags (tag_id int PRIMARY KEY); CREATE TABLE items (id int PRIMARY KEY);
       CREATE TABLE posts (id int PRIMARY KEY, "personId" int, parent_id int, tag_id text, stripe_id int, item_id int, item_type text);
       CREATE TABLE posts_tags (post_id int, tag_id int);
       CREATE TABLE shop_items (id int PRIMARY KEY); CREATE TABLE shop_orders (id int PRIMARY KEY, item_id int);
       INSERT INTO posts (id, "personId") VALUES (9, 404)`,
      { inferRelationships: true },
    );
    expect([links('Post'), links('Tag'), links('ShopItem'), links('Item')]).toEqual([
      ['person', 'parent', 'children', 'tags'],
      ['posts'],
      ['shopOrders'],
      [],
    ]);
    expect((await generateMigration({ model, database: database.url, folder: folderWith() })).sql).toBeNull();
    const person = ec.insert('Person', { id: 1 });
    ec.insert('Post', { id: 1, person, tags: [ec.insert('Tag', { tagId: 2 })] });
    await ec.saveChanges();
    expect(await database.query('SELECT * FROM posts_tags')).toEqual([{ post_id: 1, tag_id: 2 }]);
    ec.delete(person);
    await ec.saveChanges();
    expect(await ec.count('Post', { where: { personId: 1 } })).toBe(1);
    expect((await introspect(database.url)).model.entities.Post.relationships).toEqual([]);
  });
});
