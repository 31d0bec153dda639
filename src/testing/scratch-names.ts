// A scratch database's name says which process made it, so that a later one can clear up after a crash.
import { createHash, randomBytes } from 'node:crypto';
import { existsSync, readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';

const NAME = /^eostack_test_([\da-f]{12})_(\d+)_[\da-f]{12}(_t)?$/;
const BOOT_ID = '/proc/sys/kernel/random/boot_id';
const PID_NAMESPACE = '/proc/self/ns/pid';

/** The same for processes that see each other's ids. Containers may share a host name, and a database server. */
function machine(): string {
  const onLinux = [BOOT_ID, PID_NAMESPACE].every(existsSync)
    ? [readFileSync(BOOT_ID), readlinkSync(PID_NAMESPACE)]
    : [];
  return createHash('sha256')
    .update([hostname(), ...onLinux].join())
    .digest('hex')
    .slice(0, 12);
}

export function newScratchName(): string {
  return `eostack_test_${machine()}_${process.pid}_${randomBytes(6).toString('hex')}`;
}

export function isAbandoned(name: string): boolean {
  const match = NAME.exec(name);
  if (match === null || match[1] !== machine()) return false;
  try {
    // Signal 0 only asks whether the process is there.
    process.kill(Number(match[2]), 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ESRCH';
  }
}
