import { describe, expect, it } from 'vitest';
import { YoungMap, YoungSet } from '../src/core/young-collections.js';

describe('collections that replace themselves', () => {
  it('keep their entries, in order, however many others come and go', () => {
    const [map, set] = [new YoungMap<number, string>(), new YoungSet<number>()];
    for (let n = 0; n < 1000; n++) {
      map.set(n, `${n}`);
      set.add(n);
      if (n % 300 === 0) continue;
      map.delete(n);
      set.delete(n);
    }
    expect([...map.values()]).toEqual(['0', '300', '600', '900']);
    expect([...set]).toEqual([0, 300, 600, 900]);
  });

  it('let a loop delete what it has not reached yet', () => {
    const set = new YoungSet<number>();
    for (let n = 0; n < 1000; n++) set.add(n);
    const seen: number[] = [];
    for (const n of set) {
      seen.push(n);
      for (let later = n; later < n + 500; later++) set.delete(later);
    }
    expect(seen).toEqual([0, 500]);
    expect(set.size).toBe(0);
  });
});
