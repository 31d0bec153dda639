/** For `describe.each`: what `createTestDatabase` takes as `server` for each database. */
export const servers = [
  { kind: 'sqlite', server: undefined },
  { kind: 'postgres', server: process.env.EOSTACK_TEST_POSTGRES },
];
