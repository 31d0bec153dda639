// What `import` gets. It leads to the module that `require` gets, so that a process has each class once.
export * from './index.js';
