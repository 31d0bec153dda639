// Every worker loads this module. Only an action's arguments and its result cross threads.
import {
  type ConflictResolution,
  defineApp,
  type EditingContext,
  is,
  type ObjectOf,
  OptimisticLockError,
  objectClass,
  type Where,
} from 'eostack';
import { generateListings } from './generate.js';
import { model } from './model.js';

class Agent extends objectClass(model, 'Agent') {
  get name(): string {
    return `${this.firstName} ${this.lastName}`;
  }
}

const withClasses = model.withClasses({ Agent });

type Context = EditingContext<typeof withClasses>;
type Listing = ObjectOf<typeof withClasses, 'Listing'>;
type Changes = Partial<Pick<Listing, (typeof EDITABLE)[number]>>;
type Filters = { text?: string; city?: string; bedrooms?: number; status?: Listing['status'] };

const EDITABLE = ['title', 'askingPrice', 'status', 'bedrooms'] as const;

/** A missing filter asks for nothing, except that listings are available ones. */
function matching({
  text,
  city,
  bedrooms = 0,
  status = 'available',
}: Filters): Where<typeof withClasses, 'Listing'> {
  const hasText = is.contains(text ?? '', { ignoreCase: true });
  return {
    status,
    bedrooms: is.gte(bedrooms),
    ...(city !== undefined && { 'address.city': city }),
    ...(text && { or: [{ title: hasText }, { 'address.street': hasText }] }),
  };
}

function listingOf(ec: Context, id: number): Promise<Listing> {
  return ec.findOrThrow('Listing', id, { message: `There is no listing ${id}` });
}

function change(ec: Context, listing: Listing, changes: Changes): Listing {
  return ec.assign(listing, changes, { only: EDITABLE });
}

async function detailsOf(ec: Context, listing: Listing) {
  const details = await ec.project(listing, {
    id: true,
    title: true,
    askingPrice: true,
    status: true,
    bedrooms: true,
    listedAt: true,
    address: { select: { street: true, city: true } },
    agent: { select: { id: true, name: true } },
    features: 'features.name',
  });
  return { ...details, version: ec.versionToken(listing) };
}

export default defineApp({
  model: withClasses,
  state: () => ({ conflict: null as OptimisticLockError | null }),
  actions: {
    /** Fills an empty database. */
    async seed({ ec }) {
      if ((await ec.count('Listing')) > 0) return;
      generateListings(ec);
      await ec.saveChanges();
    },

    /** The cheapest matches. With `cache: true`, the database is asked again only once the answer may have changed. */
    async search({ ec }, { limit = 10, ...filters }: Filters & { limit?: number }) {
      const listings = await ec.fetch('Listing', {
        where: matching(filters),
        orderBy: { askingPrice: 'asc', id: 'asc' },
        limit,
        cache: true,
      });
      return ec.project(listings, {
        id: true,
        title: true,
        askingPrice: true,
        bedrooms: true,
        street: 'address.street',
      });
    },

    count: ({ ec }, filters: Filters) => ec.count('Listing', { where: matching(filters), cache: true }),

    async cities({ ec }) {
      const rows = await ec.fetchRows('Address', {
        select: ['city'],
        distinct: true,
        orderBy: { city: 'asc' },
        cache: true,
      });
      return rows.map(({ city }) => city);
    },

    async listing({ ec }, id: number) {
      return detailsOf(ec, await listingOf(ec, id));
    },

    /** With the `version` that the client read, a change made since is a conflict. Without one, the last save wins. */
    async update({ ec }, id: number, changes: Changes, version?: string) {
      const listing = await listingOf(ec, id);
      if (version === undefined) await ec.retrying(() => change(ec, listing, changes));
      else {
        ec.expectVersion(listing, version);
        change(ec, listing, changes);
        await ec.saveChanges();
      }
      return detailsOf(ec, listing);
    },

    async rate({ ec }, agentId: number, score: number) {
      const agent = await ec.findOrThrow('Agent', agentId, { message: `There is no agent ${agentId}` });
      ec.insert('Rating', { agent, score });
      await ec.saveChanges();
      const [summary] = await ec.aggregate('Rating', {
        where: { agent },
        compute: { ratings: { count: true }, average: { avg: 'score' } },
      });
      return summary;
    },

    // The rest are for sessions, whose edits stay in their own context until they are saved.

    async draft({ ec }, id: number) {
      const listing = await listingOf(ec, id);
      const changed = Object.keys(ec.changesOf(listing));
      return { ...(await detailsOf(ec, listing)), changed, canUndo: ec.canUndo, canRedo: ec.canRedo };
    },

    /** With the `version` that was on the screen, a save made while the user typed is a conflict too. */
    async edit({ ec }, id: number, changes: Changes, version?: string) {
      const listing = await listingOf(ec, id);
      const isFirstEdit = !ec.updatedObjects.includes(listing);
      if (isFirstEdit && version !== undefined) ec.expectVersion(listing, version);
      return detailsOf(ec, change(ec, listing, changes));
    },

    undo: ({ ec }) => ({ undone: ec.undo() }),

    redo: ({ ec }) => ({ redone: ec.redo() }),

    async save({ ec, state }) {
      const saved = ec.updatedObjects.length;
      state.conflict = null;
      try {
        await ec.saveChanges();
      } catch (error) {
        if (error instanceof OptimisticLockError) state.conflict = error;
        throw error;
      }
      return { saved };
    },

    /** What stopped the last save. Of the other side's row, the client sees only what it may edit. */
    conflicts: ({ state }) =>
      (state.conflict?.conflicts ?? []).map(({ id, changes, current }) => ({
        ...id,
        mine: changes,
        theirs: current && Object.fromEntries(EDITABLE.map((key) => [key, current[key]])),
      })),

    resolve({ ec, state }, resolution: ConflictResolution) {
      const { conflict } = state;
      if (conflict) ec.resolveConflicts(conflict, resolution);
      state.conflict = null;
      return { resolved: conflict?.conflicts.length ?? 0 };
    },

    discard({ ec, state }) {
      const discarded = ec.updatedObjects.length;
      state.conflict = null;
      ec.revert();
      return { discarded };
    },
  },
});
