import { attr, defineApp, defineModel, is, sql, toMany, toOne } from '../../../src/index.js';

export const model = defineModel({
  name: 'Club',
  entities: {
    Member: {
      table: 'member',
      attributes: { id: attr.int({ primaryKey: true }), name: attr.text({ unique: true, maxLength: 40 }) },
      relationships: { visits: toMany('Visit', { inverse: 'member' }) },
    },
    /** The tests drop its table. */
    Visit: {
      table: 'visit',
      attributes: { id: attr.int({ primaryKey: true }) },
      relationships: { member: toOne('Member', { column: 'member_id' }) },
    },
  },
});

async function newMember(ec) {
  const member = ec.insert('Member', { name: crypto.randomUUID() });
  await ec.saveChanges();
  return member;
}

/** Each fails at the line that says so. */
export const mistakes = {
  async duplicate({ ec }) {
    ec.insert('Member', { name: (await newMember(ec)).name });
    await ec.saveChanges(); // fails
  },
  async duplicateInTransaction({ ec }) {
    await ec.transaction(async () => {
      ec.insert('Member', { name: (await newMember(ec)).name });
      await ec.saveChanges(); // fails
    });
  },
  async duplicateWhenRetrying({ ec }) {
    const { name } = await newMember(ec);
    await ec.retrying(() => ec.insert('Member', { name })); // fails
  },
  async badFilter({ ec }) {
    await ec.fetch('Member', { where: { visits: is.some({ 'member.nmae': 'Ada' }) } }); // fails
  },
  badFilterNotAwaited({ ec }) {
    return ec.fetch('Member', { where: { visits: is.some({ 'member.nmae': 'Ada' }) } }); // fails
  },
  badValue({ ec }) {
    ec.insert('Member', { name: 5 }); // fails
  },
  async invalid({ ec }) {
    ec.insert('Member', { name: 'x'.repeat(41) });
    await ec.saveChanges(); // fails
  },
  async conflict({ ec }) {
    const member = await newMember(ec);
    member.name = 'Mine';
    await ec.query(sql`DELETE FROM member WHERE id = ${member.id}`);
    await ec.saveChanges(); // fails
  },
  async find({ ec }) {
    await ec.find('Visit', 1); // fails
  },
  async notFound({ ec }) {
    await ec.findOrThrow('Member', -1); // fails
  },
  async fault({ ec }) {
    const { id } = await newMember(ec);
    ec.reset();
    const member = await ec.find('Member', id);
    await member.visits.load(); // fails
  },
  async stream({ ec }) {
    for await (const _ of ec.stream('Visit')); // fails
  },
  async rawSql({ ec }) {
    await ec.query(sql`SELECT * FROM nowhere`); // fails
  },
  async bulkWrite({ ec }) {
    const ids = [(await newMember(ec)).id, (await newMember(ec)).id];
    await ec.updateAll('Member', { id: is.in(ids) }, { name: 'Same' }); // fails
  },
  async inChild({ ec }) {
    await ec.child().count('Visit'); // fails
  },
};

export default defineApp({
  model,
  actions: {
    mistakes,
    async *visits({ ec }) {
      yield await ec.count('Visit');
    },
    refuse() {
      throw new RangeError('Refused');
    },
  },
});
