import { attr, defineModel, toMany, toOne } from 'eostack';
import { z } from 'zod';

const id = attr.int({ primaryKey: true });
const optional = { nullable: true } as const;

/** The shapes that the real-estate model lacks. */
export const model = defineModel({
  name: 'Office',
  entities: {
    Team: {
      table: 'team',
      attributes: { id: id.with({ hidden: true }), name: attr.text() },
      relationships: {
        members: toMany('Person', { inverse: 'team' }),
        notes: toMany('Note', { inverse: 'team', deleteRule: 'noAction' }),
        desks: toMany('Desk', { path: 'members.desk' }),
      },
    },
    Person: {
      table: 'person',
      attributes: {
        id,
        name: attr.text({ validate: z.string().trim().min(2, 'is too short') }),
        teamName: attr.text({ path: 'team.name', nullable: true }),
        version: attr.int({ version: true }),
      },
      relationships: {
        team: toOne('Team', { column: 'team_id', nullable: true }),
        desk: toOne('Desk', { column: 'desk_id', nullable: true, ownsDestination: true }),
        boss: toOne('Person', { column: 'boss_id', nullable: true }),
        reports: toMany('Person', { inverse: 'boss', deleteRule: 'cascade' }),
      },
    },
    Desk: { table: 'desk', attributes: { id, floor: attr.int({ defaultSql: '1' }) } },
    Note: {
      table: 'note',
      attributes: { id },
      relationships: { team: toOne('Team', { column: 'team_id', constraint: false }) },
    },
    Order: {
      table: 'orders',
      attributes: { id },
      relationships: {
        lines: toMany('Line', {
          joins: { id: 'orderId' },
          propagatesPrimaryKey: true,
          ownsDestination: true,
          required: true,
        }),
      },
    },
    Line: {
      table: 'line',
      attributes: {
        orderId: attr.int({ column: 'order_id', primaryKey: true }),
        code: attr.text({ primaryKey: true }),
        amount: attr.int({ default: 1 }),
      },
      relationships: { order: toOne('Order', { inverse: 'lines' }) },
    },
    Sample: {
      table: 'sample',
      attributes: {
        id,
        big: attr.bigint(optional),
        ratio: attr.float(optional),
        exact: attr.decimal(optional),
        label: attr.text(optional),
        flag: attr.boolean(optional),
        day: attr.date(optional),
        opens: attr.time(optional),
        local: attr.timestamp(optional),
        instant: attr.timestamptz(optional),
        photo: attr.bytes(optional),
        token: attr.uuid(optional),
        extra: attr.json(optional),
        size: attr.enum(['s', 'l'], optional),
        tags: attr.array(attr.text(), optional),
        bigs: attr.array(attr.bigint(), optional),
        site: attr
          .text(optional)
          .convert({ decode: (text) => new URL(text), encode: (url: URL) => url.href }),
      },
    },
  },
});

export const SEED = `
  DELETE FROM note; DELETE FROM person; DELETE FROM desk; DELETE FROM team;
  DELETE FROM line; DELETE FROM orders; DELETE FROM sample;
  INSERT INTO team (id, name) VALUES (1, 'Sales'), (2, 'Legal');
  INSERT INTO desk (id, floor) VALUES (1, 3), (2, 4);
  INSERT INTO person (id, name, version, team_id, desk_id, boss_id) VALUES
    (1, 'Top', 1, 1, 1, NULL), (2, 'Middle', 1, 1, 2, 1), (3, 'Bottom', 1, 2, NULL, 2), (4, 'Apart', 1, NULL, NULL, NULL);
  INSERT INTO note (id, team_id) VALUES (1, 1);
  INSERT INTO orders (id) VALUES (1);
  INSERT INTO line (order_id, code, amount) VALUES (1, 'a/b', 1), (1, 'c', 2);
`;
