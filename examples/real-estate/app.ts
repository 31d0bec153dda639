// Every worker loads this module. Only an action's arguments and its result cross threads.
import { defineApp, type EditingContext, is, ObjectNotFoundError, type ObjectOf } from 'eostack';
import { generateListings } from './generate.js';
import { model } from './model.js';

type Context = EditingContext<typeof model>;
type Listing = ObjectOf<typeof model, 'Listing'>;
type Changes = Partial<Pick<Listing, 'title' | 'askingPrice' | 'status' | 'bedrooms'>>;

async function listingOf(ec: Context, id: number): Promise<Listing> {
  const listing = await ec.find('Listing', id);
  if (!listing) throw new ObjectNotFoundError(`There is no listing ${id}`);
  return listing;
}

async function detailsOf(ec: Context, listing: Listing) {
  const [address, agent, features] = await Promise.all([
    listing.address.load(),
    listing.agent.load(),
    listing.features.load(),
  ]);
  const { id, title, askingPrice, status, bedrooms, listedAt } = listing;
  return {
    ...{ id, title, askingPrice, status, bedrooms, listedAt },
    address: address && { street: address.street, city: address.city },
    agent: agent && { id: agent.id, name: `${agent.firstName} ${agent.lastName}` },
    features: features.map(({ name }) => name),
    version: ec.versionToken(listing),
  };
}

export default defineApp({
  model,
  actions: {
    /** Fills an empty database. */
    async seed({ ec }) {
      if ((await ec.count('Listing')) > 0) return;
      generateListings(ec);
      await ec.saveChanges();
    },

    /** The cheapest available listings. A missing filter asks for nothing. */
    async search(
      { ec },
      { city, bedrooms = 0, limit = 10 }: { city?: string; bedrooms?: number; limit?: number },
    ) {
      const listings = await ec.fetch('Listing', {
        where: {
          status: 'available',
          bedrooms: is.gte(bedrooms),
          ...(city === undefined ? {} : { 'address.city': city }),
        },
        orderBy: { askingPrice: 'asc', id: 'asc' },
        limit,
        prefetch: ['address'],
      });
      return listings.map(({ id, title, askingPrice, address }) => ({
        ...{ id, title, askingPrice },
        street: address.get()?.street,
      }));
    },

    async listing({ ec }, id: number) {
      return detailsOf(ec, await listingOf(ec, id));
    },

    /** With the `version` that the client read, a change made since is a conflict. Without one, the last save wins. */
    async update({ ec }, id: number, changes: Changes, version?: string) {
      const listing = await listingOf(ec, id);
      if (version === undefined) await ec.retrying(() => Object.assign(listing, changes));
      else {
        ec.expectVersion(listing, version);
        Object.assign(listing, changes);
        await ec.saveChanges();
      }
      return detailsOf(ec, listing);
    },

    async rate({ ec }, agentId: number, score: number) {
      const agent = await ec.find('Agent', agentId);
      if (!agent) throw new ObjectNotFoundError(`There is no agent ${agentId}`);
      ec.insert('Rating', { agent, score });
      await ec.saveChanges();
      const scores = (await agent.ratings.load()).map((rating) => rating.score);
      return { ratings: scores.length, average: scores.reduce((sum, next) => sum + next) / scores.length };
    },

    // The rest are for sessions, whose edits stay in their own context until they are saved.

    async edit({ ec }, id: number, changes: Changes) {
      return detailsOf(ec, Object.assign(await listingOf(ec, id), changes));
    },

    async undo({ ec }) {
      return { undone: ec.undo() };
    },

    async save({ ec }) {
      const saved = ec.updatedObjects.length;
      await ec.saveChanges();
      return { saved };
    },

    async discard({ ec }) {
      const discarded = ec.updatedObjects.length;
      ec.revert();
      return { discarded };
    },
  },
});
