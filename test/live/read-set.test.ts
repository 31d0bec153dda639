import { expect, test } from 'vitest';
import { Inbox, Outbox } from '../../src/core/access/invalidations/messages.js';
import { isTouched, MOST_KEYS, Reads } from '../../src/core/control/read-set.js';
import { anyRowSlot, keySlot, Stamps } from '../../src/core/control/stamps.js';
import { canonicalText } from '../../src/core/model/canonical-text.js';
import { model } from './app.js';

const [note, room] = [model.entity('Note'), model.entity('Room')];
const keys = (count) => Array.from({ length: count }, (_, i) => i + 1);

function readSetOf(noteKeys) {
  const reads = new Reads();
  for (const key of noteKeys) reads.addKey(note.primaryLookup, key);
  return reads.finish();
}

test("another entity's key in the same slot does not touch a read set", () => {
  const slot = keySlot(note.primaryLookup, 1);
  const touchedBy = (...slots) => isTouched(readSetOf([1]), (one) => slots.includes(one));
  expect(touchedBy(anyRowSlot(room), slot)).toBe(false);
  expect(touchedBy(anyRowSlot(note), slot)).toBe(true);
  expect(touchedBy(anyRowSlot(note), keySlot(note.primaryLookup, 2))).toBe(false);
});

test('too many keys become their entity', () => {
  expect(readSetOf(keys(2 * MOST_KEYS))).toEqual({
    slots: expect.arrayContaining([anyRowSlot(note)]),
    keys: [],
  });
});

test('a save that takes several messages touches what was read between them', () => {
  const stamps = new Stamps();
  const [outbox, inbox] = [new Outbox('sender'), new Inbox(stamps, undefined)];
  outbox.add([anyRowSlot(note), ...keys(2000).map((key) => keySlot(note.primaryLookup, key))]);
  const [first, second] = outbox.take();
  inbox.receive(first);
  const clock = stamps.clock();
  inbox.receive(second);
  expect(isTouched(readSetOf([2000]), (slot) => stamps.valueAt(slot) > clock)).toBe(true);
});

test('values that differ never have one text, whatever the order of their keys', () => {
  const values = [
    ...[1, '1', 1n, [1], ['1'], [[1]], 0, -0, null, 'null', undefined, {}, [], { a: undefined }, [undefined]],
    ...[
      ['a,b'],
      ['a', 'b'],
      new Date(1),
      'date(1)',
      Buffer.from([1]),
      new Int8Array([1]),
      new Set([1]),
      new Map([[1, 1]]),
    ],
  ];
  expect(new Set(values.map(canonicalText)).size).toBe(values.length);
  expect(canonicalText({ a: 1, b: { c: 2, d: 3 } })).toBe(canonicalText({ b: { d: 3, c: 2 }, a: 1 }));
});
