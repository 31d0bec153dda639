import type { Attribute } from '../../model/entity.js';
import { bigintType, decimalType } from '../../model/number-types.js';
import { textType, uuidType } from '../../model/scalar-types.js';
import type { Stored } from '../../model/stored.js';
import { dateType, timestampWithoutZone, timestampWithZone, timeType } from '../../model/temporal-types.js';

// Global IDs and page tokens leave the process, so they spell values in one way on every database.

export function storedToText({ type }: Attribute, stored: Stored): string {
  if (type.name === 'bytes') return Buffer.from(type.key(stored) as string, 'latin1').toString('base64url');
  if (type.name === 'timestamp') return timestampWithoutZone.encode(stored) as string;
  if (type.name === 'timestamptz') return timestampWithZone.encode(stored) as string;
  return String(type.key(stored));
}

/** Throws where the text is not what `storedToText` makes. */
export function storedFromText(attribute: Attribute, text: string): Stored {
  const stored = parse(attribute, text);
  if (storedToText(attribute, stored) !== text) throw new RangeError('not in canonical form');
  return stored;
}

function parse({ type }: Attribute, text: string): Stored {
  switch (type.name) {
    case 'int':
    case 'bigint':
      return Number.isSafeInteger(Number(text)) ? Number(text) : bigintType.encode(text);
    case 'float':
      return Number(text);
    case 'decimal':
      return decimalType(undefined).decode(text) as string;
    case 'boolean':
      return text === '1';
    case 'bytes':
      return Buffer.from(text, 'base64url');
    case 'uuid':
      return uuidType.encode(text);
    case 'date':
      return dateType.encode(text);
    case 'time':
      return timeType.encode(text);
    default:
      return textType.encode(text);
  }
}
