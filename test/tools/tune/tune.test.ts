import { tune, tuneReport } from 'eostack';
import { describe, expect, it } from 'vitest';
import { Mix } from '../../../src/tools/tune/mix.js';
import { databases, sqlite } from '../../support/databases.js';
import { app, visitsIn } from './visits.js';

const BRIEF = { app, workers: [1], channels: [1], timestampLagMs: [0], callers: 2, sampleMs: 20, rounds: 1 };
const READ = { action: 'read', args: [1] };

describe.each(databases)('tune on $kind', ({ create }) => {
  it('measures every combination under its own settings', async () => {
    const { url } = await visitsIn(create);
    const progress = [];
    const result = await tune({
      ...BRIEF,
      ...{
        database: url,
        calls: [READ],
        callers: 1,
        workers: [2, 1],
        channels: [1, 2],
        timestampLagMs: [3_600_000, 0],
      },
      onProgress: (text) => progress.push(text),
    });
    const names = result.trials.map(
      ({ settings: s }) => `${s.workers} ${s.timestampLagMs} ${s.channels.max}`,
    );
    expect(names).toEqual([
      '1 0 1',
      '1 0 2',
      '1 3600000 1',
      '1 3600000 2',
      '2 0 1',
      '2 0 2',
      '2 3600000 1',
      '2 3600000 2',
    ]);
    expect(progress).toHaveLength(8);
    for (const { settings, perSecond, queriesPerCall, failedPercent } of result.trials) {
      expect(perSecond.median).toBeGreaterThan(0);
      expect(failedPercent).toBe(0);
      if (settings.workers === 1) expect(queriesPerCall.median).toBe(settings.timestampLagMs === 0 ? 1 : 0);
    }
    expect(result.trials).toContain(result.recommended);
    expect(JSON.parse(JSON.stringify(result))).toEqual(result);
  });

  it('really saves, with numbered arguments, in a session for each caller', async () => {
    const { url, pages } = await visitsIn(create);
    await tune({
      ...BRIEF,
      database: url,
      calls: [{ action: 'visit', args: (call) => [`${call}`], session: true }],
    });
    const saved = (await pages()).slice(1).map((page) => page.split(' in '));
    expect(saved.map(([call]) => Number(call)).sort((a, b) => a - b)).toEqual([...saved.keys()]);
    expect(new Set(saved.map(([, session]) => session))).toEqual(new Set(['tune 0', 'tune 1']));
  });
});

describe('tune', () => {
  it('counts calls that fail, and keeps their messages as text in the report', async () => {
    const { url } = await visitsIn(sqlite.create);
    const result = await tune({
      ...BRIEF,
      database: url,
      calls: [{ action: 'refuseOdd', args: (call) => [call] }],
    });
    expect(result.failures).toEqual([
      {
        action: 'refuseOdd',
        code: 'RangeError',
        message: expect.stringContaining('<script>'),
        count: expect.any(Number),
      },
    ]);
    expect(result.recommended.failedPercent).toBeGreaterThan(30);
    expect(result.recommended.failedPercent).toBeLessThan(70);
    const html = await tuneReport(JSON.parse(JSON.stringify(result)));
    expect(html).toContain('&#60;script&#62;alert');
    expect(html).not.toContain('<script');
    expect(html).toContain('>recommended<');
  });

  it('calls an action in a group by its full name', async () => {
    const { url } = await visitsIn(sqlite.create);
    const { recommended } = await tune({ ...BRIEF, database: url, calls: [{ action: 'visits.count' }] });
    expect(recommended).not.toBeNull();
  });

  it('runs nothing where an action is misspelt', async () => {
    const { url, pages } = await visitsIn(sqlite.create);
    const calls = [{ action: 'visit', args: ['a'] }, { action: 'reed' }];
    await expect(tune({ ...BRIEF, database: url, calls })).rejects.toThrow(
      'no action "reed". Did you mean "read"?',
    );
    expect(await pages()).toEqual(['home']);
  });

  it('stops at once where the first call of a kind fails', async () => {
    const { url } = await visitsIn(sqlite.create);
    await expect(tune({ ...BRIEF, database: url, calls: [{ action: 'read', args: [99] }] })).rejects.toThrow(
      /first call of "read" failed: .*null/,
    );
  });

  it('recommends nothing where every later call fails', async () => {
    const { url } = await visitsIn(sqlite.create);
    const calls = [{ action: 'refuseOdd', args: (call) => [Math.min(call, 1)] }];
    await expect(tune({ ...BRIEF, database: url, calls })).rejects.toThrow('nothing to compare');
  });

  it('stops in the middle of a sample when its signal aborts', async () => {
    const { url } = await visitsIn(sqlite.create);
    const controller = new AbortController();
    const args = (call) => {
      if (call === 10) controller.abort();
      return [1];
    };
    const options = { ...BRIEF, database: url, sampleMs: 600_000, signal: controller.signal };
    await expect(tune({ ...options, calls: [{ action: 'read', args }] })).rejects.toMatchObject({
      code: 'ABORTED',
    });
  });

  it.each([
    [{ worker: [1] }, 'Did you mean "workers"'],
    [JSON.parse('{"__proto__": {}}'), '__proto__'],
    [{ database: undefined }, 'needs a database'],
    [{ database: 'mysql://x' }, /sqlite|postgres/i],
    [{ app: 7 }, 'app must be'],
    [{ workers: 2 }, 'workers must be an array'],
    [{ workers: [0] }, 'Each of workers'],
    [{ channels: [] }, 'channels must be an array'],
    [{ timestampLagMs: [undefined] }, 'Each of timestampLagMs'],
    [{ timestampLagMs: Array(9).fill(0) }, '1 to 8'],
    [{ callers: 1e6 }, 'callers'],
    [{ sampleMs: Number.POSITIVE_INFINITY }, 'sampleMs'],
    [{ rounds: 1.5 }, 'rounds'],
    [{ tolerancePercent: '5' }, 'tolerancePercent'],
    [{ signal: {} }, 'AbortSignal'],
    [{ runtime: null }, 'runtime must be'],
    [{ runtime: { workers: 2 } }, 'tune sets itself'],
    [{ runtime: { channels: { max: 2 } } }, 'tune sets itself'],
    [{ runtime: { cacheSise: 2 } }, 'cacheSize'],
    [{ calls: [] }, 'calls must be an array'],
    [{ calls: ['read'] }, 'calls[0] must be a plain object'],
    [{ calls: [{}] }, 'calls[0].action'],
    [{ calls: [{ ...READ, weigth: 2 }] }, 'Did you mean "weight"'],
    [{ calls: [{ ...READ, weight: 0 }] }, 'calls[0].weight'],
    [{ calls: [{ ...READ, args: 1 }] }, 'calls[0].args'],
  ])('refuses %j', async (options, message) => {
    const refusal = tune({ ...BRIEF, database: 'sqlite::memory:', calls: [READ], ...options });
    await expect(refusal).rejects.toThrow(message);
    await expect(refusal).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
  });
});

describe('a mix', () => {
  it('spreads the kinds of call evenly, by weight', () => {
    const mix = new Mix([
      { action: 'a', weight: 4 },
      { action: 'b', weight: 2 },
    ]);
    expect(Array.from({ length: 12 }, () => mix.next().action).join('')).toBe('abaabaabaaba');
  });

  it('refuses arguments that are not an array', () => {
    expect(() => new Mix([{ action: 'a', args: () => 1 }]).next()).toThrow('must return an array');
  });
});
