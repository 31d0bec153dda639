import { expect, it, vi } from 'vitest';
import { Task } from '../../src/core/locking/task.js';

it('makes its logger once, when it is first read', () => {
  const logger = {};
  const factory = vi.fn(() => logger);
  const task = new Task('a', factory);
  expect(factory).not.toHaveBeenCalled();
  expect([task.logger, task.logger]).toEqual([logger, logger]);
  expect(factory).toHaveBeenCalledOnce();
});

it('tells each remaining listener of the first reason, even if one throws', () => {
  const task = new Task('a');
  const [removed, kept, reason] = [vi.fn(), vi.fn(), new Error('first')];
  task.onAbort(removed)();
  task.onAbort(() => {
    throw new Error('listener');
  });
  task.onAbort(kept);
  task.throwIfAborted();
  task.abort(reason);
  task.abort(new Error('second'));
  expect(kept.mock.calls).toEqual([[reason]]);
  expect(removed).not.toHaveBeenCalled();
  expect(() => task.throwIfAborted()).toThrow('first');
});

it('aborts its signal, whether that was read before or after', () => {
  const [early, late, reason] = [new Task('a'), new Task('b'), new Error('stop')];
  const { signal } = early;
  early.abort(reason);
  late.abort(reason);
  expect(signal.reason).toBe(reason);
  expect(late.signal.reason).toBe(reason);
});
