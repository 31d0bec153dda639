import { isPlainObject, kindOf, quoted } from '../input.js';
import type { Attribute, Entity } from '../model/entity.js';
import { Condition, invalidQuery, listOf, patternText, type Test } from './conditions.js';
import type { Predicate } from './fetch-specification.js';
import { followKeyPath } from './key-path.js';
import { parsePattern } from './like.js';
import { MAX_NESTING, MAX_TERMS } from './limits.js';
import { allOf, anyOf, not } from './predicates.js';
import { type Bindings, boundValue, checkNode } from './qualifier.js';
import { isQualifier, type Qualifier, type QualifierOperand } from './qualifier-tree.js';
import { type ObjectReader, resolveKeyComparison, resolveTest } from './resolve-test.js';

/** Turns one filter into a predicate, and keeps it within the limits. */
export class WhereResolver {
  #terms = 0;

  constructor(
    private readonly entity: Entity,
    private readonly readObject: ObjectReader,
    private readonly bindings: Bindings | undefined,
  ) {}

  filter(where: unknown, depth: number): Predicate {
    if (depth > MAX_NESTING) throw invalidQuery(`A filter must not nest more than ${MAX_NESTING} deep`);
    if (isQualifier(where)) return this.#qualifier(where, 0);
    if (!isPlainObject(where)) {
      const hint = typeof where === 'string' ? '; parse a format string with qualifier()' : '';
      throw invalidQuery(`A filter must be a plain object or a qualifier, not ${kindOf(where)}${hint}`);
    }
    const keys = Object.keys(where);
    if (keys.length === 0) this.#count();
    return allOf(keys.map((key) => this.#entry(key, where[key], depth)));
  }

  #entry(key: string, value: unknown, depth: number): Predicate {
    this.#count();
    if (key === 'not') return not(this.filter(value, depth + 1));
    if (key === 'and' || key === 'or') {
      if (!Array.isArray(value))
        throw invalidQuery(`"${key}" takes an array of filters, not ${kindOf(value)}`);
      const predicates = Array.from(value, (inner) => this.filter(inner, depth + 1));
      return key === 'and' ? allOf(predicates) : anyOf(predicates);
    }
    const end = followKeyPath(this.entity, key);
    const test = Condition.testOf(value) ?? { operator: 'eq', value };
    return resolveTest(end, test, `${this.entity.name}.${key}`, this.readObject);
  }

  #qualifier(node: Qualifier, depth: number): Predicate {
    checkNode(node, depth);
    this.#count();
    if (node.$kind === 'not') return not(this.#qualifier(node.qualifier, depth + 1));
    if (node.$kind !== 'comparison') {
      const predicates = Array.from(node.qualifiers, (inner) => this.#qualifier(inner, depth + 1));
      return node.$kind === 'and' ? allOf(predicates) : anyOf(predicates);
    }
    const { key, operator, operand } = node;
    const matching = operator === 'like' || operator === 'caseInsensitiveLike';
    if ('key' in operand) {
      if (matching || operator === 'in')
        throw invalidQuery(`${operator} takes a value, not the key ${quoted(operand.key)}`);
      return resolveKeyComparison(this.entity, key, operator, operand.key);
    }
    const end = followKeyPath(this.entity, key);
    const what = `${this.entity.name}.${key}`;
    const value = this.#valueOf(operand, end.attribute);
    let test: Test;
    if (matching) {
      const pattern = parsePattern(patternText(value, `${what} ${operator}`));
      test = { operator: 'like', pattern, ignoreCase: operator !== 'like' };
    } else {
      test = operator === 'in' ? { operator, values: listOf(value, `${what} in`) } : { operator, value };
    }
    return resolveTest(end, test, what, this.readObject);
  }

  #valueOf(operand: QualifierOperand, attribute: Attribute | null): unknown {
    if ('list' in operand) return operand.list.map((member) => this.#valueOf(member, attribute));
    if ('variable' in operand) return boundValue(operand.variable, this.bindings);
    if (!('number' in operand)) return (operand as { value: unknown }).value;
    const exact = attribute?.type.name === 'decimal' || attribute?.type.name === 'bigint';
    return exact ? operand.number.replace(/^\+/, '') : Number(operand.number);
  }

  #count(): void {
    if (++this.#terms > MAX_TERMS)
      throw invalidQuery(`A filter must have at most ${MAX_TERMS} terms; list many values with is.in`);
  }
}
