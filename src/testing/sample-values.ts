// The values that a factory makes up. Each follows from the attribute and a number, and from nothing else.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { UsageError } from '../core/errors.js';
import type { AttributeDefinition, AttributeOptions } from '../core/model/attribute-definition.js';
import type { Attribute } from '../core/model/entity.js';
import type { TypeName } from '../core/model/value-type.js';

/** Values by number, from 1. They differ from each other up to `size`, and then start again. */
interface Series {
  readonly size: number;
  at(n: number): unknown;
}

const ENDLESS = Number.MAX_SAFE_INTEGER;
const DAY_MS = 86_400_000;
/** Text that is this wide has room for a name and a number. */
const LABEL_WIDTH = 8;

const dayOf = (n: number): Date => new Date(Date.UTC(2020, 0, n));
const dateOf = (n: number): string => dayOf(n).toISOString().slice(0, 10);
const timeOf = (n: number): string => new Date((n * 1000) % DAY_MS).toISOString().slice(11, 19);
const digitsOf = (n: number, radix: number, width: number): string =>
  n.toString(radix).padStart(width, '0').slice(-width);
const uuidOf = (n: number): string => `00000000-0000-4000-8000-${digitsOf(n, 10, 12)}`;
const addressOf = (n: number): string => `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}`;
const series = (at: Series['at'], size = ENDLESS): Series => ({ at, size: Math.min(size, ENDLESS) });

/** By `columnType`. Most others read a plain number, as `interval`, `money`, `tsvector` and `xml` do. */
const OPAQUE: readonly [RegExp, (n: number, width: number | undefined) => string][] = [
  [/\[\]$/, () => '{}'],
  [/^(inet|cidr)$/, addressOf],
  [/^macaddr8?$/, (n) => `02${digitsOf(n, 16, 10)}`],
  [/^(var)?bit\b/, (n, width = 1) => digitsOf(n, 2, width)],
  [/^time(tz|\b)/, (n) => `${timeOf(n)}+00`],
  [/^(int[48]|num)range$/, (n) => `[${n},${n + 1})`],
  [/^(date|ts|tstz)range$/, (n) => `[${dateOf(n)},${dateOf(n + 1)})`],
  [/multirange$/, () => '{}'],
  [/^point$/, (n) => `(${n},0)`],
  [/^(line|lseg|box|path|polygon)$/, (n) => `((0,0),(${n},1))`],
  [/^circle$/, (n) => `<(0,0),${n}>`],
  [/^pg_lsn$/, (n) => `0/${n}`],
  [/\bhstore$/, (n) => `n=>${n}`],
  [/\b(vector|halfvec)\b/, (n, width = 1) => `[${Array(width).fill(n)}]`],
  [/\bgeo(metry|graphy)\b/, (n) => `POINT(${n % 180} 0)`],
];

function textSeries(name: string, width = Number.POSITIVE_INFINITY): Series {
  if (width < LABEL_WIDTH) return series((n) => digitsOf(n, 36, width).toUpperCase(), 36 ** width);
  const label = (n: number): string => `${[...name].slice(0, width - `${n}`.length - 1).join('')} ${n}`;
  return series(label, 10 ** (width - 1) - 1);
}

/** Whole numbers while they fit, and then the fractions between them. */
function decimalSeries(precision: number | undefined, scale: number): Series {
  if (precision === undefined) return series(String);
  const wholes = 10 ** Math.max(precision - scale, 0);
  const at = (n: number): string =>
    scale > 0 ? `${n % wholes}.${digitsOf(Math.floor(n / wholes), 10, scale)}` : `${n % wholes}`;
  return series(at, 10 ** precision);
}

function bytesSeries(width = 4): Series {
  const length = Math.min(width, 4);
  return series((n) => Buffer.from(digitsOf(n, 16, length * 2), 'hex'), 256 ** length);
}

function seriesOf(name: string, { type, options, details }: AttributeDefinition): Series {
  const { maxLength, precision, scale, columnType = '' } = options as AttributeOptions;
  const sqlType = columnType.toLowerCase().trim();
  const [width, places] =
    /\((\d+)(?:, *(\d+))?\)/
      .exec(sqlType)
      ?.slice(1, 3)
      .map((digits = '0') => +digits) ?? [];
  const integers = /^tinyint/.test(sqlType) ? 127 : /^(small|int2)/.test(sqlType) ? 32_767 : 2 ** 31 - 1;
  const { values = [], element } = details;
  const byType: Record<TypeName, () => Series> = {
    int: () => series((n) => n, /^(numeric|decimal)\(/.test(sqlType) ? 10 ** (width - places) - 1 : integers),
    bigint: () => series(BigInt, integers),
    float: () => series((n) => n),
    decimal: () => decimalSeries(precision ?? width, scale ?? places ?? 0),
    text: () => textSeries(name, maxLength ?? width ?? (/^"?char(acter)?"?$/.test(sqlType) ? 1 : undefined)),
    boolean: () => series((n) => n === 2, 2),
    date: () => series(dateOf),
    time: () => series(timeOf, DAY_MS / 1000),
    timestamp: () => series(dayOf),
    timestamptz: () => series(dayOf),
    bytes: () => bytesSeries(maxLength),
    uuid: () => series(uuidOf),
    json: () => series((n) => ({ n })),
    enum: () => series((n) => values[n - 1], values.length),
    array() {
      const elements = seriesOf(name, element as AttributeDefinition);
      return series((n) => [convert(element as AttributeDefinition, elements.at(n))], elements.size);
    },
    opaque: () => series((n) => OPAQUE.find(([pattern]) => pattern.test(sqlType))?.[1](n, width) ?? `${n}`),
  };
  return byType[type]();
}

function convert({ details: { converter } }: AttributeDefinition, base: unknown): unknown {
  return converter ? converter.decode(base) : base;
}

/** How many different values can be made up for the attribute. */
export function sampleCount({ name, definition }: Attribute): number {
  return seriesOf(name, definition).size;
}

/** What validators and converters often ask of text. */
function textForms(name: string, n: number): string[] {
  const word = `${name.toLowerCase().replace(/[^a-z]/g, '')}${n}`;
  return [word, `${word}@example.com`, `https://example.com/${word}`, uuidOf(n), `${n}`];
}

/** The nth value, or the nearest that the attribute's converter and validator take. */
export async function sampleValue(attribute: Attribute, n: number, isUnique: boolean): Promise<unknown> {
  const { name, entity, definition, options, type } = attribute;
  const { size, at } = seriesOf(name, definition);
  const forms = type.name === 'text' ? textForms(name, n) : [];
  const candidates = [
    at(((n - 1) % size) + 1),
    ...forms.filter(({ length }) => length <= (options.maxLength ?? length)),
    ...(isUnique ? [] : [1, 2].filter((first) => first <= size).map(at)),
  ];
  let cause: unknown;
  for (const candidate of candidates) {
    try {
      const value = convert(definition, candidate);
      type.encode(value);
      await validate(options.validate, value);
      return value;
    } catch (error) {
      cause ??= error;
    }
  }
  const reason = (cause as Error)?.message ?? cause;
  const message = `The factory cannot make up a value that ${entity.name}.${name} accepts (${reason}). Give it one, or a default in createFactory.`;
  throw new UsageError('INVALID_ARGUMENT', message, { cause });
}

async function validate(validator: AttributeOptions['validate'], value: unknown): Promise<void> {
  if (validator === undefined) return;
  if (!('~standard' in validator)) return void (await validator(value));
  const { issues } = await (validator as StandardSchemaV1)['~standard'].validate(value);
  if (issues) throw new Error(issues[0]?.message);
}
