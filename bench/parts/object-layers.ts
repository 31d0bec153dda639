import type { Remote } from '../harness/child.js';
import type { Lab } from '../harness/lab.js';
import type { ObjectsApi } from '../processes/objects.js';
import type { DatabaseKind } from '../shop/database.js';
import type { DateForm } from '../shop/seed.js';

export interface Library {
  readonly id: string;
  readonly name: string;
  readonly module: (kind: DatabaseKind) => string;
  readonly dates: DateForm;
  readonly settings?: object;
  /** It finds changed objects by itself. */
  readonly tracksChanges?: boolean;
  /** The one workload that this form of a library is for. */
  readonly only?: string;
}

export const RAW: Library = {
  id: 'raw',
  name: 'Raw driver',
  module: (kind) => `contenders/raw-${kind}`,
  dates: 'iso',
  tracksChanges: true,
};
export const EOSTACK: Library = {
  id: 'eostack',
  name: 'eostack',
  module: () => 'contenders/eostack-objects',
  dates: 'iso',
  tracksChanges: true,
};
const MIKRO_ORM: Library = {
  id: 'mikro-orm',
  name: 'MikroORM',
  module: () => 'peers/mikro-orm',
  dates: 'millis',
  tracksChanges: true,
};

export const LIBRARIES: readonly Library[] = [
  RAW,
  EOSTACK,
  MIKRO_ORM,
  {
    ...MIKRO_ORM,
    id: 'mikro-orm-cache',
    name: 'MikroORM, result cache',
    settings: { resultCache: true },
    only: 'find',
  },
  { id: 'typeorm', name: 'TypeORM', module: () => 'peers/typeorm', dates: 'zoneless', tracksChanges: true },
  { id: 'prisma', name: 'Prisma', module: () => 'peers/prisma', dates: 'iso' },
  { id: 'drizzle', name: 'Drizzle', module: (kind) => `peers/drizzle-${kind}`, dates: 'millis' },
];

/** Starts a library in a process of its own, on a copy of the shop of its own. */
export async function startLibrary(
  lab: Lab,
  library: Library,
  kind: DatabaseKind,
  orders?: number,
): Promise<Remote<ObjectsApi>> {
  const module = lab.module(library.module(kind));
  const database = await lab.database(kind, { dates: library.dates, orders });
  const { call } = lab.start<ObjectsApi>('objects', `${library.id}-${kind}${orders ? `-${orders}` : ''}`);
  await call.open(module, database, library.settings ?? {});
  return call;
}
