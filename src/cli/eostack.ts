#!/usr/bin/env node
import { runCommand } from './program.js';
import { Terminal } from './terminal.js';

const streams = [process.stdout, process.stderr];
for (const stream of streams) {
  // A reader such as `head` may leave early.
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}
// As Node does for a top-level await, if the command waits for something that can no longer happen.
process.exitCode = 13;
void runCommand(process.argv.slice(2), new Terminal(process.stdout, process.stderr)).then(
  async (exitCode) => {
    // The user's module may have left a timer or a connection open.
    await Promise.all(streams.map((stream) => new Promise((flushed) => stream.write('', flushed))));
    process.exit(exitCode);
  },
);
