import { isDate } from '../input.js';
import { FrozenDate } from './frozen-date.js';
import type { Stored } from './stored.js';
import { BadValue, compareNumbers, compareText, expected, unreadable, type ValueType } from './value-type.js';

const TIMESTAMP =
  /^(\d{4,6})-(\d\d)-(\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?)? ?(?:Z|([+-])(\d\d)(?::?(\d\d))?(?::(\d\d))?)?( BC)?$/;
const DATE = /^\d{4}-\d\d-\d\d$/;
const TIME = /^([01]\d|2[0-3]|24(?=[0:.]*$)):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6}))?)?$/;
/** The ends of Date's range stand for PostgreSQL's infinities. */
const MAX_TIME = 8.64e15;
const DAY = 86_400_000;

/** Unlike Date.UTC, this does not take the years 0 to 99 for 1900 to 1999. */
function daysFromCivil(year: number, month: number, day: number): number {
  const y = month <= 2 ? year - 1 : year;
  const era = Math.floor(y / 400);
  const yearOfEra = y - era * 400;
  const dayOfYear = (((153 * (month + (month > 2 ? -3 : 9)) + 2) / 5) | 0) + day - 1;
  return era * 146_097 + yearOfEra * 365 + (yearOfEra >> 2) - ((yearOfEra / 100) | 0) + dayOfYear - 719_468;
}

function twoDigits(text: string, at: number): number {
  const tens = text.charCodeAt(at) - 48;
  const ones = text.charCodeAt(at + 1) - 48;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : Number.NaN;
}

/** The usual spelling, in UTC, read without a regular expression. NaN for any other. */
function quickMillis(text: string): number {
  if (text.length < 19 || text.charCodeAt(4) !== 45 || text.charCodeAt(16) !== 58) return Number.NaN;
  let at = 19;
  let millis = 0;
  if (text.charCodeAt(at) === 46) {
    for (let weight = 100; ++at < text.length; weight = (weight / 10) | 0) {
      const digit = text.charCodeAt(at) - 48;
      if (digit < 0 || digit > 9) break;
      millis += digit * weight;
    }
  }
  const rest = text.length - at;
  const utc =
    rest === 0 ||
    (rest === 1 && text.charCodeAt(at) === 90) ||
    (rest === 3 && text.endsWith('+00')) ||
    (rest === 6 && text.endsWith('+00:00'));
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  if (!utc || !(month >= 1 && month <= 12 && day >= 1 && day <= 31)) return Number.NaN;
  const days = daysFromCivil(twoDigits(text, 0) * 100 + twoDigits(text, 2), month, day);
  return (
    days * DAY + (twoDigits(text, 11) * 3600 + twoDigits(text, 14) * 60 + twoDigits(text, 17)) * 1000 + millis
  );
}

/** Text without a zone is taken as UTC, so that no value depends on the process's zone. NaN where it is wrong. */
function checkedMillis(text: string): number {
  if (text === 'infinity') return MAX_TIME;
  if (text === '-infinity') return -MAX_TIME;
  const match = TIMESTAMP.exec(text);
  if (!match) return Number.NaN;
  const part = (index: number): number => Number(match[index] ?? 0);
  const [year, month, day] = [match[12] ? 1 - part(1) : part(1), part(2), part(3)];
  const days = daysFromCivil(year, month, day);
  const monthEnd = month === 12 ? daysFromCivil(year + 1, 1, 1) : daysFromCivil(year, month + 1, 1);
  if (month < 1 || month > 12 || day < 1 || days >= monthEnd) return Number.NaN;
  if (part(4) > 23 || part(5) > 59 || part(6) > 59 || part(9) > 15 || part(10) > 59) return Number.NaN;
  const offset = (match[8] === '-' ? -1 : 1) * (part(9) * 3600 + part(10) * 60 + part(11));
  const seconds = part(4) * 3600 + part(5) * 60 + part(6) - offset;
  const millis = days * DAY + seconds * 1000 + Number((match[7] ?? '').padEnd(3, '0').slice(0, 3));
  // PostgreSQL's years go further than a Date's.
  return Math.abs(millis) > MAX_TIME ? Number.NaN : millis;
}

function millisOf(stored: Stored): number {
  if (typeof stored === 'string') {
    const quick = quickMillis(stored);
    const millis = Number.isNaN(quick) ? checkedMillis(stored) : quick;
    if (!Number.isNaN(millis)) return millis;
  }
  throw unreadable('a date in ISO form', stored);
}

/** The digits that a Date cannot hold. */
function belowMillis(stored: Stored): string {
  return /\.\d{3}(\d*?)0*(?!\d)/.exec(stored as string)?.[1] ?? '';
}

function pad(number: number): string {
  return number < 10 ? `0${number}` : `${number}`;
}

/** The character codes of a timestamp, in each of the two zones' spellings. `quickSpelling` fills in the digits. */
const SPELLINGS = {
  '': [...Buffer.from('0000-00-00 00:00:00.000')],
  '+00:00': [...Buffer.from('0000-00-00 00:00:00.000+00:00')],
};

type Zone = keyof typeof SPELLINGS;

const YEAR_1000 = daysFromCivil(1000, 1, 1) * DAY;
const YEAR_10000 = daysFromCivil(10_000, 1, 1) * DAY;

function putTwoDigits(codes: number[], at: number, number: number): void {
  codes[at] = 48 + ((number / 10) | 0);
  codes[at + 1] = 48 + (number % 10);
}

/**
 * For years of four digits. It makes one flat string, since joined pieces would each stay alive until the value is
 * saved, and undoes `daysFromCivil`, since asking a Date for its fields takes several times as long.
 */
function quickSpelling(millis: number, codes: number[]): string {
  const days = Math.floor(millis / DAY);
  const time = (millis - days * DAY) | 0;
  const era = ((days + 719_468) / 146_097) | 0;
  const dayOfEra = (days + 719_468 - era * 146_097) | 0;
  const leapDays = ((dayOfEra / 1460) | 0) - ((dayOfEra / 36_524) | 0) + ((dayOfEra / 146_096) | 0);
  const yearOfEra = ((dayOfEra - leapDays) / 365) | 0;
  const dayOfYear = dayOfEra - yearOfEra * 365 - (yearOfEra >> 2) + ((yearOfEra / 100) | 0);
  const fromMarch = ((5 * dayOfYear + 2) / 153) | 0;
  const year = era * 400 + yearOfEra + (fromMarch < 10 ? 0 : 1);
  putTwoDigits(codes, 0, (year / 100) | 0);
  putTwoDigits(codes, 2, year % 100);
  putTwoDigits(codes, 5, fromMarch + (fromMarch < 10 ? 3 : -9));
  putTwoDigits(codes, 8, dayOfYear - (((153 * fromMarch + 2) / 5) | 0) + 1);
  putTwoDigits(codes, 11, (time / 3_600_000) | 0);
  putTwoDigits(codes, 14, ((time / 60_000) | 0) % 60);
  putTwoDigits(codes, 17, ((time / 1000) | 0) % 60);
  putTwoDigits(codes, 20, ((time / 10) | 0) % 100);
  codes[22] = 48 + (time % 10);
  return String.fromCharCode.apply(null, codes);
}

/** One fixed-width spelling that both databases read, and that sorts as text. */
function spell(millis: number, below: string, zone: Zone): string {
  if (millis >= YEAR_1000 && millis < YEAR_10000 && below === '')
    return quickSpelling(millis, SPELLINGS[zone]);
  if (Math.abs(millis) >= MAX_TIME) return millis > 0 ? 'infinity' : '-infinity';
  const date = new Date(millis);
  const year = date.getUTCFullYear();
  const fraction = date.getUTCMilliseconds();
  const day = `${year > 999 ? year : `${year > 0 ? year : 1 - year}`.padStart(4, '0')}-${pad(date.getUTCMonth() + 1)}-${pad(date.getUTCDate())}`;
  const time = `${pad(date.getUTCHours())}:${pad(date.getUTCMinutes())}:${pad(date.getUTCSeconds())}`;
  return `${day} ${time}.${fraction < 100 ? '0' : ''}${pad(fraction)}${below}${zone}${year > 0 ? '' : ' BC'}`;
}

function timestampType(name: 'timestamp' | 'timestamptz', zone: Zone): ValueType {
  return {
    name,
    decode: (stored) => new FrozenDate(millisOf(stored)),
    encode(value) {
      if (isDate(value) && !Number.isNaN(value.getTime())) return spell(value.getTime(), '', zone);
      const millis = typeof value === 'string' ? checkedMillis(value) : Number.NaN;
      if (Number.isNaN(millis)) throw expected('a Date, or a real time in ISO form', value);
      return spell(millis, belowMillis(value as string).slice(0, 3), zone);
    },
    key(stored) {
      const below = belowMillis(stored);
      return below === '' ? millisOf(stored) : `${millisOf(stored)}.${below}`;
    },
    compare: (a, b) => millisOf(a) - millisOf(b) || compareText(belowMillis(a), belowMillis(b)),
    // Assigning the Date that was read must not cut off the microseconds.
    same: (current, next) =>
      millisOf(current) === millisOf(next) &&
      (belowMillis(next) === '' || belowMillis(next) === belowMillis(current)),
  };
}

export const timestampWithoutZone: ValueType = timestampType('timestamp', '');
export const timestampWithZone: ValueType = timestampType('timestamptz', '+00:00');

/** SQLite's date columns often hold a time of day too. */
function dayOf(stored: Stored): string {
  if (typeof stored === 'string' && DATE.test(stored)) return stored;
  millisOf(stored);
  return (stored as string).replace(/[ T]\d\d:.*$/, '');
}

export const dateType: ValueType = {
  name: 'date',
  decode: dayOf,
  encode(value) {
    if (typeof value !== 'string') throw expected("a date such as '2024-02-29'", value);
    const plain = DATE.test(value) || /^(-?infinity|\d{4,6}-\d\d-\d\d( BC)?)$/.test(value);
    if (!plain || value.startsWith('0000') || Number.isNaN(checkedMillis(value))) {
      throw new BadValue("must be a real date such as '2024-02-29'");
    }
    return value;
  },
  key: dayOf,
  compare: (a, b) => compareNumbers(millisOf(dayOf(a)), millisOf(dayOf(b))),
};

/** As PostgreSQL prints it. */
function plainTime(text: unknown): string | null {
  const match = typeof text === 'string' ? TIME.exec(text) : null;
  if (!match) return null;
  const fraction = (match[4] ?? '').replace(/0+$/, '');
  return `${match[1]}:${match[2]}:${match[3] ?? '00'}${fraction && `.${fraction}`}`;
}

function timeOf(stored: Stored): string {
  const time = plainTime(stored);
  if (time === null) throw unreadable('a time of day', stored);
  return time;
}

export const timeType: ValueType = {
  name: 'time',
  decode: timeOf,
  encode(value) {
    const time = plainTime(value);
    if (time === null) throw expected("a time of day such as '17:30:00'", value);
    return time;
  },
  key: timeOf,
  compare: (a, b) => compareText(timeOf(a), timeOf(b)),
};
