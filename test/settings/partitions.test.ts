import { describe, expect, it } from 'vitest';
import { Partitions } from '../../src/core/access/partitions.js';
import { checkSettings } from '../../src/core/control/settings.js';

const tenant = (id: number | string) => checkSettings({ 'app.tenant': id });

describe('partitions', () => {
  const open = (rows: number) =>
    new Partitions({ make: () => ({ rows: 0 }), rowsIn: (one) => one.rows }, rows);

  it('stay few among 100,000 tenants, and keep one that is in use', () => {
    const partitions = open(1000);
    const [busy, idle] = [partitions.get(tenant('busy')), partitions.get(tenant('idle'))];
    for (let id = 0; id < 100_000; id++) partitions.get(tenant(id % 1000 === 0 ? 'busy' : id));
    expect(partitions.all).toHaveLength(2000);
    expect(partitions.get(tenant('busy'))).toBe(busy);
    expect(partitions.get(tenant('idle'))).not.toBe(idle);
  });

  it('count long settings against the limit on rows', () => {
    const partitions = open(100);
    for (let id = 0; id < 10; id++) partitions.get(tenant(`${id}`.repeat(10_000)));
    expect(partitions.all).toHaveLength(2);
  });
});
