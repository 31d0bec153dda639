import { LRUCache } from 'lru-cache';
import type { RawStatement } from '../../../control/object-store.js';
import type { DirectRelationship, Entity, Lookup } from '../../../model/entity.js';
import type { Row } from '../../../model/stored.js';
import type { Aggregate, FetchSpecification, ResolvedPath } from '../../../query/fetch-specification.js';
import type { Statement } from '../../statement.js';
import { type AggregateSelect, aggregateSelect } from './aggregates.js';
import { customSelect } from './custom-sql.js';
import { memberCountSelect, memberSelect } from './members.js';
import { fragmentShape, pathShape, shapeOf } from './predicate-sql.js';
import {
  countSelect,
  distinctSelect,
  type LookupForm,
  type LookupSelect,
  lookupSelect,
  type ObjectSelect,
  objectSelect,
  rowSelect,
  type Select,
} from './selects.js';
import { SqlWriter, type Target } from './sql-writer.js';

/** A SELECT with its values. */
export interface Query<S extends Select = Select> extends Statement {
  readonly select: S;
  readonly values: readonly unknown[];
}

type Steps = readonly DirectRelationship[];

const stepsShape = (steps: Steps): string =>
  steps.map(({ entity, index }) => ` ${entity.index}.${index}`).join('');

const MAX_SHAPES = 1000;
const MAX_CHARACTERS = 4_000_000;

/** Writes the SQL for each shape of query once. The catalog must be loaded. */
export class SelectCache {
  readonly #target: Target;
  readonly #selects = new LRUCache<string | number, Select>({
    max: MAX_SHAPES,
    maxSize: MAX_CHARACTERS,
    sizeCalculation: ({ text }) => text.length,
  });
  #catalogVersion = -1;

  constructor(target: Target) {
    this.#target = target;
  }

  objects(entity: Entity, specification: FetchSpecification): Query<ObjectSelect> {
    return this.#specified('objects', specification, (writer) => objectSelect(writer, entity, specification));
  }

  count(entity: Entity, given: FetchSpecification): Query {
    const specification = { ...given, orderings: [], limit: null, offset: 0 };
    return this.#specified('count', specification, (writer) => countSelect(writer, entity, specification));
  }

  rows(
    entity: Entity,
    specification: FetchSpecification,
    paths: readonly ResolvedPath[],
    distinct: boolean,
  ): Query {
    const form = (distinct ? 'distinct' : 'rows') + paths.map(pathShape).join('');
    const write = distinct ? distinctSelect : rowSelect;
    return this.#specified(form, specification, (writer) => write(writer, entity, specification, paths));
  }

  aggregate(
    entity: Entity,
    specification: FetchSpecification,
    groups: readonly ResolvedPath[],
    aggregates: readonly Aggregate[],
  ): Query<AggregateSelect> {
    return this.#specified(`aggregate${JSON.stringify([groups, aggregates])}`, specification, (writer) =>
      aggregateSelect(writer, entity, specification, groups, aggregates),
    );
  }

  lookup(lookup: Lookup, keys: readonly Row[], locked: LookupForm['locked'] = null): Query<LookupSelect> {
    const single = keys.length === 1;
    const plain = 2 * lookup.id + Number(single);
    const shape = locked ? `${plain} ${locked.entity.index} ${locked.mode}` : plain;
    return this.#query(shape, [keys], (writer) => lookupSelect(writer, lookup, { single, locked }));
  }

  members(steps: Steps, specification: FetchSpecification, keys: readonly Row[]): Query<ObjectSelect> {
    const write = (writer: SqlWriter): ObjectSelect => memberSelect(writer, steps, specification);
    return this.#specified(`members${stepsShape(steps)}`, specification, write, keys);
  }

  memberCounts(steps: Steps, specification: FetchSpecification, keys: readonly Row[]): Query {
    const write = (writer: SqlWriter): Select => memberCountSelect(writer, steps, specification);
    return this.#specified(`memberCounts${stepsShape(steps)}`, specification, write, keys);
  }

  custom(
    entity: Entity,
    specification: FetchSpecification,
    { parts, values }: RawStatement,
    paths: readonly ResolvedPath[] | null,
  ): Query<ObjectSelect> {
    const write = (writer: SqlWriter): ObjectSelect =>
      customSelect(writer, entity, specification, parts, paths);
    return this.#specified(`custom${JSON.stringify([parts, paths])}`, specification, write, values);
  }

  /** Whether the database may match keys of the lookup that differ in memory. */
  isLoose(lookup: Lookup): boolean {
    const form = { single: false, locked: null };
    return this.#select(2 * lookup.id, (writer) => lookupSelect(writer, lookup, form)).loose;
  }

  #specified<S extends Select>(
    form: string,
    { entity, predicate, orderings, limit, offset, deep, lock, computed, having }: FetchSpecification,
    write: (writer: SqlWriter) => S,
    lastArgument?: readonly unknown[],
  ): Query<S> {
    const args: unknown[] = [];
    let shape = `${form} ${entity} ${deep} ${lock} ${limit === null} ${offset === 0} `;
    // In the order in which the statement's writer takes its arguments.
    if (computed) shape += `${computed.map((fragment) => fragmentShape(fragment, args)).join('')} where `;
    if (predicate !== null) shape += shapeOf(predicate, args);
    if (having) shape += ` having ${shapeOf(having, args)}`;
    if (limit !== null) args.push(limit);
    if (offset !== 0) args.push(offset);
    for (const { path, descending, ignoreCase, sql } of orderings) {
      shape += `${descending ? '>' : '<'}${ignoreCase ? 'i' : ''}`;
      shape += sql ? fragmentShape(sql, args) : pathShape(path);
    }
    if (lastArgument !== undefined) args.push(lastArgument);
    return this.#query(shape, args, write);
  }

  #query<S extends Select>(
    shape: string | number,
    args: readonly unknown[],
    write: (writer: SqlWriter) => S,
  ): Query<S> {
    const select = this.#select(shape, write);
    const textColumns = select.textColumns.length > 0 ? select.textColumns : undefined;
    return { select, text: select.text, values: select.bind(args), textColumns, origin: select.origin };
  }

  #select<S extends Select>(shape: string | number, write: (writer: SqlWriter) => S): S {
    const { catalog } = this.#target;
    if (catalog.version !== this.#catalogVersion) {
      this.#selects.clear();
      this.#catalogVersion = catalog.version;
    }
    let select = this.#selects.get(shape) as S | undefined;
    if (select === undefined) {
      select = write(new SqlWriter(this.#target));
      this.#selects.set(shape, select);
    }
    return select;
  }
}
