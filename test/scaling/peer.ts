import { createRuntime } from 'eostack';

// A runtime in a process of its own, which runs the actions that its parent names.
const runtime = await createRuntime({
  app: new URL('./ledger.js', import.meta.url),
  database: process.argv[2],
  workers: 1,
  timestampLagMs: 3_600_000,
});
process.on('message', ([action, ...args]) => {
  runtime.call[action](...args).then(
    (value) => process.send({ value }),
    (error) => process.send({ error: error.message }),
  );
});
process.on('disconnect', () => runtime.close());
process.send('ready');
