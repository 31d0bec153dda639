import { isMainThread } from 'node:worker_threads';
import { Stamps } from '../../../src/core/control/stamps.js';

export { default } from './bank.js';

// A planted fault: these workers save without telling anyone.
if (!isMainThread) Stamps.prototype.stamp = () => ({ stamp: 0, replaced: 0 });
