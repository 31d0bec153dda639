import { isTemporary, type Stored } from '../../../model/stored.js';
import type { Fragment, Predicate, ResolvedPath } from '../../../query/fetch-specification.js';
import type { Pattern } from '../../../query/like.js';
import type { Column, Operand } from '../../dialect/value-sql.js';
import { FALSE, joined, type SqlWriter } from './sql-writer.js';

/** Where the paths of a predicate start. */
export interface PathRoot {
  /** The test of the value at a path; across a to-many, whether any member passes it. */
  test(path: ResolvedPath, test: (column: Column) => string): string;
  /** Whether some destination of the relationships passes the test. */
  some(relationships: readonly string[], test: (root: PathRoot) => string): string;
}

/** For paths that cross no relationship. */
export function rootOver(columnAt: (path: ResolvedPath) => Column): PathRoot {
  const root: PathRoot = { test: (path, test) => test(columnAt(path)), some: (_, test) => test(root) };
  return root;
}

/** Called once for each leaf that has a value, in the order in which `shapeOf` collects them. */
export type OperandSource = <T>(value: T) => Operand<T>;

/** A key that is not made yet follows all others. */
const BELOW_TEMPORARY = ['ne', 'lt', 'lte'];

/** The outcome for any value, and unknown for null. */
function settled({ sql }: Column, outcome: boolean): string {
  return `(CASE WHEN ${sql} IS NOT NULL THEN 1 END = ${Number(outcome)})`;
}

function isAllTemporary(values: readonly Stored[]): boolean {
  return values.length > 0 && values.every(isTemporary);
}

/** A list of keys goes as a lookup's does. Repeats of a commoner value could mislead the planner. */
function listFor(
  { dialect }: SqlWriter,
  { attribute }: Column,
  operand: Operand<readonly Stored[]>,
): typeof operand {
  const { keyList } = dialect.selects;
  if (keyList === undefined || attribute !== attribute.entity.primaryKey.at(-1)) return operand;
  return (convert) => operand((list) => convert(list.length === 0 ? list : keyList([...list])));
}

/** A fragment takes one operand, which is the fragment that has the values. */
export function fragmentSql(
  writer: SqlWriter,
  root: PathRoot,
  { parts, slots }: Fragment,
  operand: Operand<Fragment>,
): string {
  writer.noteProgramSql();
  writer.checkReadsOnly(parts.join('()'));
  const filled = slots.map((slot, i) => {
    if ('path' in slot) return root.test(slot.path, ({ sql }) => sql) + parts[i + 1];
    return operand((given) => ('value' in given.slots[i] ? given.slots[i].value : null)) + parts[i + 1];
  });
  // A comment must not take the rest of the statement with it.
  return parts[0] + filled.join('') + (parts.some((part) => part.includes('--')) ? '\n' : '');
}

export function predicateSql(
  writer: SqlWriter,
  root: PathRoot,
  predicate: Predicate,
  operandFor: OperandSource,
): string {
  const { values } = writer;
  const inner = (next: Predicate, at = root): string => predicateSql(writer, at, next, operandFor);
  switch (predicate.kind) {
    case 'and':
    case 'or':
      return joined(
        predicate.kind === 'and' ? 'AND' : 'OR',
        predicate.predicates.map((next) => inner(next)),
      );
    case 'not':
      return `NOT (${inner(predicate.predicate)})`;
    case 'some':
      if (predicate.relationships.length === 0) return `coalesce(${inner(predicate.predicate)}, ${FALSE})`;
      return root.some(predicate.relationships, (at) => inner(predicate.predicate, at));
    case 'null':
      return root.test(
        predicate.path,
        (column) => `${values.presence(column)} IS ${predicate.negated ? 'NOT ' : ''}NULL`,
      );
    case 'keys':
      return root.test(predicate.path, (left) =>
        root.test(predicate.other, (right) => values.compareColumns(left, predicate.operator, right)),
      );
    case 'compare': {
      const { operator, value } = predicate;
      const operand = operandFor(value);
      return root.test(predicate.path, (column) =>
        isTemporary(value)
          ? settled(column, BELOW_TEMPORARY.includes(operator))
          : values.compare(column, operator, values.parameter(column, operand)),
      );
    }
    case 'in': {
      const operand = operandFor(predicate.values);
      const made: Operand<readonly Stored[]> = (convert) =>
        operand((list) => convert(list.some(isTemporary) ? list.filter((key) => !isTemporary(key)) : list));
      return root.test(predicate.path, (column) =>
        isAllTemporary(predicate.values)
          ? settled(column, false)
          : values.among(column, listFor(writer, column, made)),
      );
    }
    case 'elements': {
      const operand = operandFor(predicate.values);
      return root.test(predicate.path, (column) => values.hasElements(column, predicate.all, operand));
    }
    case 'sql':
      return `(${fragmentSql(writer, root, predicate.sql, operandFor(predicate.sql))})`;
    case 'like': {
      const operand = operandFor<Pattern>(predicate.pattern);
      return root.test(predicate.path, (column) => values.like(column, predicate.ignoreCase, operand));
    }
  }
}

/** Text that is the same for predicates that have the same SQL. Their values are added to `args`. */
export function shapeOf(predicate: Predicate, args: unknown[]): string {
  switch (predicate.kind) {
    case 'and':
    case 'or': {
      let shape = `${predicate.kind}(`;
      for (const next of predicate.predicates) shape += shapeOf(next, args);
      return `${shape})`;
    }
    case 'not':
      return `!${shapeOf(predicate.predicate, args)}`;
    case 'some':
      return `some(${pathShape(predicate.relationships)}${shapeOf(predicate.predicate, args)})`;
    case 'null':
      return `${predicate.negated ? 'set' : 'null'}${pathShape(predicate.path)}`;
    case 'keys':
      return `keys${predicate.operator}${pathShape(predicate.path)}${pathShape(predicate.other)}`;
    case 'compare':
      args.push(predicate.value);
      return `${isTemporary(predicate.value) ? '~' : ''}${predicate.operator}${pathShape(predicate.path)}`;
    case 'in':
      args.push(predicate.values);
      return `${isAllTemporary(predicate.values) ? '~' : ''}in${pathShape(predicate.path)}`;
    case 'elements':
      args.push(predicate.values);
      return `${predicate.all ? 'all' : 'any'}${pathShape(predicate.path)}`;
    case 'sql':
      return fragmentShape(predicate.sql, args);
    case 'like':
      args.push(predicate.pattern);
      return `${predicate.ignoreCase ? 'i' : ''}like${pathShape(predicate.path)}`;
  }
}

export function fragmentShape(fragment: Fragment, args: unknown[]): string {
  args.push(fragment);
  return `sql${JSON.stringify([fragment.parts, fragment.slots.map((slot) => 'path' in slot && slot.path)])}`;
}

export function pathShape(path: ResolvedPath): string {
  return `\0${path.length === 1 ? path[0] : path.join('.')}\0`;
}
