import { inspect, isDeepStrictEqual } from 'node:util';
import type { EditingContext } from '../src/index.js';
import { keyFor } from './first-rows.js';
import { primaryKey, type Relationship, type Thing } from './look.js';
import type { Eostack } from './model.js';
import type { Key, Rows } from './rows.js';
import {
  countersOf,
  extrasOf,
  inverseOf,
  mirrorsOf,
  named,
  referencesFrom,
  relationshipsOf,
  type Schema,
} from './schema.js';

/** Something to watch, or to ask with `cache: true`. `key` is that of a row of `entity`, or for `members` of `owner`. */
export type Question = { entity: string } & (
  | { kind: 'rows'; select: string[] }
  | { kind: 'row'; key: Key; select: string[] }
  | { kind: 'related'; key: Key; relationship: string }
  | { kind: 'members'; owner: string; key: Key; reference: string; how: 'all' | 'best' | 'sum' }
  | { kind: 'path'; relationship: string }
);

/** All that can be asked about a schema's first rows. */
export function questionsAbout(schema: Schema, first: Rows): Question[] {
  const keysOf = (name: string) =>
    [...first.values()].flatMap(({ of, key }) => (of === name && key ? [key] : []));
  const ofMirrors = mirrorsOf(schema).map(
    ({ name, counts }): Question => ({
      kind: 'rows',
      entity: name,
      select: ['label', 'n', ...(counts ? ['total'] : [])],
    }),
  );
  return ofMirrors.concat(
    schema.families.flatMap((family): Question[] => {
      const entity = family.name;
      const computed = extrasOf(schema, entity, 'derived', 'flattened').map(({ name }) => name);
      const select = ['label', 'n', ...countersOf(schema, family), ...computed];
      const relationships = relationshipsOf(schema, entity);
      return [
        { kind: 'rows', entity, select },
        ...relationships.map((relationship): Question => ({ kind: 'path', entity, relationship })),
        ...keysOf(entity).flatMap((key): Question[] => [
          { kind: 'row', entity, key, select },
          ...relationships.map((relationship): Question => ({ kind: 'related', entity, key, relationship })),
        ]),
        ...referencesFrom(schema, entity).flatMap(({ name: reference, to: owner }) =>
          keysOf(owner).flatMap((key) =>
            (['all', 'best', 'sum'] as const).map(
              (how): Question => ({ kind: 'members', entity, owner, key, reference, how }),
            ),
          ),
        ),
      ];
    }),
  );
}

/**
 * For each reference, the ways to ask for the members of its first destination. Their read sets are the narrowest, and
 * those members are the rows that histories change most.
 */
export function aboutFirstMembers(schema: Schema, all: readonly Question[]): Question[][] {
  return schema.references.map((reference) => {
    const first = keyFor(named(schema.families, reference.to), 1);
    return all.filter(
      (question) =>
        'key' in question &&
        isDeepStrictEqual(question.key, first) &&
        (question.kind === 'related'
          ? question.relationship === inverseOf(reference)
          : question.kind === 'members' && question.reference === reference.name && question.how !== 'sum'),
    );
  });
}

/** With every attribute, so that any change of a row shows. */
const shown = (objects: readonly Thing[]) =>
  objects
    .map((object) => inspect(object.toJSON(), { sorted: true, depth: null, breakLength: Infinity }))
    .sort();

export async function answer(
  { is }: Eostack,
  ec: EditingContext,
  question: Question,
  cache: boolean,
): Promise<unknown> {
  const { entity } = question;
  const orderBy = [{ n: 'desc' }, { label: 'asc' }] as const;
  switch (question.kind) {
    case 'rows':
      return ec.fetchRows(entity, { select: question.select, orderBy, cache });
    case 'row': {
      const object: Thing | null = await ec.fetchOne(entity, { where: { ...question.key }, cache });
      return object && question.select.map((name) => object[name]);
    }
    case 'related': {
      const object: Thing | null = await ec.find(entity, primaryKey(question.key));
      return object && shown([(await (object[question.relationship] as Relationship).load()) ?? []].flat());
    }
    case 'path':
      return shown(await ec.fetch(entity, { where: { [`${question.relationship}.n`]: is.gt(2) }, cache }));
    default: {
      const owner = await ec.find(question.owner, primaryKey(question.key));
      if (owner === null) return null;
      const where = { [question.reference]: owner };
      if (question.how === 'sum')
        return ec.aggregate(entity, { where, compute: { total: { sum: 'n' } }, cache });
      return shown(
        await ec.fetch(entity, { where, cache, ...(question.how === 'best' && { orderBy, limit: 1 }) }),
      );
    }
  }
}
