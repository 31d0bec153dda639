import { attr, OptimisticLockError, toMany, toOne } from 'eostack';
import { describe, expect, test } from 'vitest';
import { databases } from '../support/databases.js';
import { range, setUp } from './fixture.js';

const id = attr.int({ primaryKey: true });
const entities = {
  Post: {
    table: 'post',
    restrictingQualifier: { gone: false },
    attributes: {
      id,
      title: attr.text(),
      gone: attr.boolean(),
      at: attr.timestamp({ default: '2024-01-01 00:00:00.123456' }),
    },
    relationships: { replies: toMany('Reply', { inverse: 'post' }) },
  },
  Reply: {
    table: 'reply',
    attributes: { id },
    relationships: { post: toOne('Post', { column: 'post_id' }) },
  },
  Audit: { table: 'audit', attributes: { id, what: attr.text(), who: attr.text({ default: () => 'app' }) } },
};
const softly = (operations) =>
  operations.map((operation) =>
    operation.kind === 'delete' ? { ...operation, kind: 'update', values: { gone: true } } : operation,
  );

describe.each(databases)('the save delegate on $kind', ({ kind, create }) => {
  const withPosts = async (delegate, titles = ['a']) => {
    const opened = await setUp(create, entities, { delegate, channels: { max: 1 } });
    const posts = titles.map((title) => opened.ec.insert('Post', { title }));
    await opened.ec.saveChanges();
    return { ...opened, posts };
  };

  test('sees each operation with its keys, and then their order', async () => {
    const seen = {};
    const note =
      (point) =>
      (operations, { source }) => {
        seen[point] = [
          source,
          ...operations.map((o) => `${o.kind} ${o.entity} ${o.id.id} ${JSON.stringify(o.values)}`),
        ];
      };
    const { ec, posts } = await withPosts({
      willOrderOperations: note('given'),
      willPerformOperations: note('ordered'),
    });
    posts[0].title = 'b';
    ec.insert('Reply', { post: posts[0] });
    await ec.saveChanges();
    const [update, insert] = ['update Post 1 {"title":"b"}', 'insert Reply 1 {"postId":1}'];
    expect(seen).toEqual({ given: ['Test', update, insert], ordered: ['Test', insert, update] });
  });

  test('turns a delete into an update, which is still locked optimistically', async () => {
    const { ec, stack, database, posts, column } = await withPosts({ willOrderOperations: softly }, [
      'a',
      'b',
    ]);
    ec.delete(posts[0]);
    await ec.saveChanges();
    expect(await column('SELECT title FROM post WHERE gone')).toEqual(['a']);
    expect(await stack.editingContext().find('Post', 1)).toBeNull();
    expect(ec.hasChanges).toBe(false);
    await database.exec("UPDATE post SET title = 'theirs'");
    ec.delete(posts[1]);
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
  });

  test('changes values, and the objects show what was written', async () => {
    const shout = (operations) =>
      operations.map((o) =>
        o.entity === 'Post' ? { ...o, values: { ...o.values, title: o.values.title.toUpperCase() } } : o,
      );
    const { ec, posts, column } = await withPosts({ willOrderOperations: shout });
    expect(posts[0].title).toBe('A');
    posts[0].title = 'b';
    ec.insert('Reply', { post: ec.insert('Post', { title: 'c' }) });
    await ec.saveChanges();
    expect(posts[0].title).toBe('B');
    expect(
      await column("SELECT title || ' ' || CAST(at AS text) FROM post JOIN reply ON post_id = post.id"),
    ).toEqual(['C 2024-01-01 00:00:00.123456']);
  });

  test('adds rows of its own, which get keys and defaults and share the transaction', async () => {
    const audit = (operations) => [
      ...operations,
      ...operations.map((o) => ({
        kind: 'insert',
        entity: 'Audit',
        values: { what: `${o.kind} ${o.id.id}` },
      })),
    ];
    const { ec, database, posts, column } = await withPosts({ willOrderOperations: audit }, ['a', 'b']);
    await database.exec("UPDATE post SET title = 'theirs'");
    posts[0].title = 'lost';
    await expect(ec.saveChanges()).rejects.toBeInstanceOf(OptimisticLockError);
    expect(await column("SELECT id || ' ' || what || ' ' || who FROM audit ORDER BY id")).toEqual([
      '1 insert 1 app',
      '2 insert 2 app',
    ]);
  });

  test('puts SQL in the place of an operation, and the cache follows', async () => {
    const text = `UPDATE post SET title = 'without ' || ${kind === 'sqlite' ? '?' : '$1::int'} WHERE id = 2`;
    const replace = (operations) =>
      operations.map((o) =>
        o.kind === 'delete' ? { kind: 'sql', text, values: [o.id.id], writes: ['Post'] } : o,
      );
    const { ec, stack, posts } = await withPosts({ willOrderOperations: replace }, ['a', 'b']);
    await stack.editingContext().find('Post', 2);
    ec.delete(posts[0]);
    await ec.saveChanges();
    expect([posts[1].title, (await stack.editingContext().find('Post', 2)).title]).toEqual([
      'without 1',
      'without 1',
    ]);
  });

  test('drops an update, and the object goes back to its row', async () => {
    const { ec, stack, posts } = await withPosts({
      willPerformOperations: (operations) => operations.filter((o) => o.kind !== 'update'),
    });
    posts[0].title = 'dropped';
    await ec.saveChanges();
    expect([posts[0].title, (await stack.editingContext().find('Post', 1)).title]).toEqual(['a', 'a']);
  });

  test('sets the order of the statements', async () => {
    const { ec, sent } = await withPosts({
      willPerformOperations: async (operations) => operations.toReversed(),
    });
    ec.insert('Post', { title: 'b' });
    ec.insert('Audit', { what: 'x' });
    const inserts = (await sent(() => ec.saveChanges())).flatMap(
      (sql) => /^INSERT INTO "(\w+)"/.exec(sql)?.[1] ?? [],
    );
    expect(inserts).toEqual(['audit', 'post']);
  });

  test("runs SQL on the save's own channel, and a throw takes it all back", async () => {
    const willPerformOperations = async (operations, { channel }) => {
      await channel.run({ text: "UPDATE post SET title = 'hook'" });
      if (operations.length > 1) throw new Error('too many');
    };
    const { ec, column } = await withPosts({ willPerformOperations });
    for (const _ of range(2)) ec.insert('Post', { title: 'b' });
    await expect(ec.saveChanges()).rejects.toThrow('too many');
    expect(await column('SELECT title FROM post')).toEqual(['a']);
  });

  test('is refused an answer that makes no sense, and nothing is written', async () => {
    let answer = () => undefined;
    const { ec, posts, column } = await withPosts({
      willOrderOperations: (operations) => answer(operations[0]),
    });
    posts[0].title = 'b';
    for (const [bad, message] of [
      [() => null, /must return an array/],
      [() => [undefined], /must be a plain object/],
      [(o) => [o, o], /the same operation twice/],
      [(o) => [{ ...o, kind: 'upsert' }], /its kind must be one of/],
      [(o) => [{ ...o, entity: 'Pots' }], /Did you mean "Post"/],
      [(o) => [{ ...o, valeus: {} }], /no option "valeus"/],
      [(o) => [{ ...o, values: { titel: 'x' } }], /Did you mean "title"/],
      [(o) => [{ ...o, values: { title: 5 } }], /Post.title must be a string/],
      [(o) => [{ ...o, snapshot: {} }], /its snapshot must be null/],
      [(o) => [{ ...o, id: { id: 2 } }], /its id must be/],
      [() => [{ kind: 'delete', entity: 'Post' }], /its id must be a whole primary key/],
      [() => [{ kind: 'sql', text: 5 }], /its text must be a string/],
    ]) {
      answer = bad;
      await expect(ec.saveChanges()).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringMatching(message),
      });
    }
    expect(await column('SELECT title FROM post')).toEqual(['a']);
  });
});
