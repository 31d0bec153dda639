// What `import` gets, as for the main entry.
export * from './index.js';
