import { is } from 'eostack';
import { describe, expect, it } from 'vitest';
import { gate } from '../locking/fixtures.js';
import { failureOf, ids, refusalsOf, setups, useEstate } from './fixture.js';

const HUT = { title: 'Hut', askingPrice: '1', bedrooms: 9 };
const titles = (listings) => listings.map(({ title }) => title);

describe.each(setups)('$name: a child context', (setup) => {
  const world = useEstate(setup);

  async function editParent() {
    const { ec } = world;
    const [cottage, , villa] = await ec.findAll('Listing', [1, 2, 3]);
    cottage.title = 'Cabin';
    ec.delete(villa);
    return ec.insert('Listing', { ...HUT, agent: await ec.find('Agent', 1) });
  }

  it("sees its parent's unsaved changes in objects of its own", async () => {
    const hut = await editParent();
    const child = world.ec.child();
    const large = { where: { bedrooms: is.gt(3) }, orderBy: { bedrooms: 'desc' } };
    expect(titles(await child.fetch('Listing', large))).toEqual(['Hut', 'Cabin']);
    expect([await child.count('Listing'), await child.find('Listing', 3)]).toEqual([4, null]);
    const local = await child.localInstance(hut);
    expect(local).not.toBe(hut);
    expect(titles(await (await local.agent.load()).listings.load())).toEqual(['Cabin', 'Loft', 'Hut']);
    expect(child.hasChanges).toBe(false);
  });

  it("streams stored objects with its parent's changes", async () => {
    await editParent();
    const seen = [];
    for await (const listing of world.ec.child().stream('Listing', { orderBy: { id: 'asc' }, batchSize: 3 }))
      seen.push(listing.title);
    expect(seen).toEqual(['Cabin', 'Loft', 'Barn']);
  });

  it('saves into its parent, as one undo group, and the parent into the database', async () => {
    const { ec } = world;
    const ada = await ec.find('Agent', 1, { prefetch: ['listings'] });
    const child = ec.child();
    const hut = child.insert('Listing', { ...HUT, agent: await child.localInstance(ada) });
    hut.address.set(child.insert('Address', { street: '5 New Road', city: 'Derby' }));
    hut.features.add(await child.find('Feature', 3));
    child.delete(await child.find('Listing', 2));
    expect(ec.hasChanges).toBe(false);
    await child.saveChanges();
    expect([titles(ada.listings.get()), child.hasChanges]).toEqual([['Cottage', 'Hut'], false]);
    expect(await world.column('SELECT id FROM listing ORDER BY id')).toEqual([1, 2, 3, 4]);
    ec.undo();
    expect(ec.hasChanges).toBe(false);
    ec.redo();
    await ec.saveChanges();
    expect(await world.column('SELECT city FROM address ORDER BY listing_id')).toEqual([
      'Ashby',
      'Corby',
      'Derby',
    ]);
    // The child learns the keys, and goes on editing.
    hut.title = 'Shed';
    await child.saveChanges();
    await ec.saveChanges();
    expect(await world.column(`SELECT title FROM listing WHERE id = ${hut.id}`)).toEqual(['Shed']);
    expect(ids(await hut.features.load())).toEqual([3]);
  });

  it('is validated by itself, and leaves no trace when it is dropped', async () => {
    const child = world.ec.child();
    (await child.find('Rating', 1)).score = 9;
    expect(await refusalsOf(child)).toEqual(['Rating.score: must be from 1 to 5']);
    expect([(await world.ec.find('Rating', 1)).score, world.ec.hasChanges]).toEqual([5, false]);
  });

  it('can be nested further, and sees later edits and saves above it', async () => {
    const child = world.ec.child();
    const grandchild = child.child();
    const [cottage, loft] = await grandchild.findAll('Listing', [1, 2]);
    (await world.ec.find('Listing', 1)).title = 'Cabin';
    await world.elsewhere(async (ec) => Object.assign(await ec.find('Listing', 2), { title: 'Attic' }));
    expect(await grandchild.withLock(() => titles([cottage, loft]))).toEqual(['Cabin', 'Attic']);
    loft.bedrooms = 2;
    for (const ec of [grandchild, child, world.ec]) await ec.saveChanges();
    expect(await world.column('SELECT bedrooms FROM listing WHERE id = 2')).toEqual([2]);
  });

  it('conflicts with a sibling only over the same attribute', async () => {
    const children = [world.ec.child(), world.ec.child(), world.ec.child()];
    const copies = await Promise.all(children.map((child) => child.find('Listing', 1)));
    [copies[0].title, copies[1].bedrooms, copies[2].title] = ['First', 7, 'Third'];
    await children[0].saveChanges();
    await children[1].saveChanges();
    const error = await failureOf(() => children[2].saveChanges());
    expect(error.conflicts).toMatchObject([
      { changes: { title: 'Third' }, current: { title: 'First', bedrooms: 7 } },
    ]);
    children[2].resolveConflicts(error, 'overwrite');
    await children[2].saveChanges();
    expect((await world.ec.find('Listing', 1)).toJSON()).toMatchObject({ title: 'Third', bedrooms: 7 });
  });

  it('does not overwrite a save that its parent took in after the child had read', async () => {
    const child = world.ec.child();
    (await child.find('Listing', 1)).bedrooms += 1;
    await world.elsewhere(async (ec) => Object.assign(await ec.find('Listing', 1), { bedrooms: 8 }));
    await expect(child.saveChanges()).rejects.toMatchObject({ code: 'OPTIMISTIC_LOCK' });
  });

  it('refreshes from the database, through its parent', async () => {
    const child = world.ec.child();
    await child.withLock(async () => {
      const cottage = await child.find('Listing', 1);
      await world.db.query("UPDATE listing SET title = 'Outside'");
      await child.refresh(cottage);
      expect(cottage.title).toBe('Outside');
    });
  });

  it("shares its parent's lock", async () => {
    const child = world.ec.child();
    const { opened, open } = gate();
    const holding = world.ec.withLock(() => opened);
    expect(await child.tryLock()).toBe(false);
    open();
    await holding;
    expect(await world.ec.withLock(() => child.withLock(() => 'entered'))).toBe('entered');
  });

  it('refuses to write to the database itself', async () => {
    const child = world.ec.child();
    for (const write of [() => child.transaction(() => {}), () => child.deleteAll('Rating', {})])
      await expect(write()).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });
});
