// For every process of a test run. They share V8's code only while their flags are the same.
module.exports = [
  '--expose-gc',
  // For the module hooks on Node 20.
  '--expose-internals',
  // The cores are busy with other tests.
  '--single-threaded-gc',
  // Most code runs too few times for baseline compilation to pay. Hot code is still optimized.
  '--no-sparkplug',
];
