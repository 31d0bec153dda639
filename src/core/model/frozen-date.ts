import { UsageError } from '../errors.js';

/** A Date that refuses to change, since a change in place would never reach its object. */
export class FrozenDate extends Date {}

function refuse(): never {
  throw new UsageError(
    'READ_ONLY',
    'A Date read from an object cannot be changed in place. Assign a new Date.',
  );
}

for (const name of Object.getOwnPropertyNames(Date.prototype)) {
  if (name.startsWith('set')) Object.defineProperty(FrozenDate.prototype, name, { value: refuse });
}
// Date libraries copy with `new date.constructor(date)`, and expect to change the copy.
Object.defineProperty(FrozenDate.prototype, 'constructor', { value: Date });
