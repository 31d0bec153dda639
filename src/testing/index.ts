// `eostack/testing`, which is kept for good as the main entry is. It needs no particular test runner.

export { createFactory, type Factory, type FactoryDefaults, type FactoryValues } from './factory.js';
export { assertQueries, recordQueries } from './queries.js';
export { createTestDatabase, type TestDatabase, type TestDatabaseOptions } from './test-database.js';
