import { isMainThread } from 'node:worker_threads';
import { Reads } from '../../src/core/control/read-set.js';

export * from '../../src/index.js';

// The package with one fault: a watch depends on which rows a to-many has, but not on those rows. Only in the workers,
// which end with their test.
if (!isMainThread) {
  const { addFound } = Reads.prototype;
  Reads.prototype.addFound = function (lookup, key, found) {
    addFound.call(this, lookup, key, lookup.primary ? found : { ...found, snapshots: [] });
  };
}
