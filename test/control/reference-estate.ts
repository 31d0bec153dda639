import fc from 'fast-check';

// The real-estate graph as plain data, with its rules spelt out naively. Objects are known by labels that never
// change: a listing's title, an agent's first name, a rating's comment and a feature's name.

const LABELS = { Listing: 'title', Agent: 'firstName', Rating: 'comment', Feature: 'name' };

export const SEED_LABELS = "UPDATE rating SET comment = 'R' || id";

/** Reads the same data from a context. */
export async function readEstate(ec) {
  const all = (entity, prefetch) => ec.fetch(entity, { includeChanges: true, prefetch });
  const labels = (members) =>
    members
      .get()
      .map((member) => member[LABELS[member.entityName]])
      .sort();
  const state = { Listing: {}, Agent: {}, Rating: {}, Feature: {} };
  for (const listing of await all('Listing', ['agent', 'address', 'features'])) {
    const [agent, street] = [listing.agent.get()?.firstName ?? null, listing.address.get()?.street ?? null];
    state.Listing[listing.title] = {
      bedrooms: listing.bedrooms,
      agent,
      street,
      features: labels(listing.features),
    };
  }
  for (const rating of await all('Rating', ['agent'])) {
    // A rating without an agent is an orphan, which the save will delete.
    if (rating.agent.get()) state.Rating[rating.comment] = { agent: rating.agent.get().firstName };
  }
  for (const agent of await all('Agent', ['listings', 'ratings']))
    state.Agent[agent.firstName] = { listings: labels(agent.listings), ratings: labels(agent.ratings) };
  for (const feature of await all('Feature', ['listings']))
    state.Feature[feature.name] = { listings: labels(feature.listings) };
  return state;
}

/** Works out the inverse relationships from the sides that hold the keys. */
export function withInverses(state) {
  const where = (entity, test) =>
    Object.keys(state[entity])
      .filter((label) => test(state[entity][label]))
      .sort();
  for (const [name, agent] of Object.entries(state.Agent)) {
    agent.listings = where('Listing', (listing) => listing.agent === name);
    agent.ratings = where('Rating', (rating) => rating.agent === name);
  }
  for (const [name, feature] of Object.entries(state.Feature))
    feature.listings = where('Listing', (listing) => listing.features.includes(name));
  return state;
}

/**
 * Each edit changes the reference `state` and the context alike. `pick(entity)` gives a label and its object,
 * `label` is unused so far, and `flip` chooses between two ways to the same end.
 */
export const EDITS = {
  async setBedrooms({ state, pick, number }) {
    const [title, listing] = await pick('Listing');
    listing.bedrooms = state.Listing[title].bedrooms = number;
  },
  async insertListing({ ec, state, label }) {
    ec.insert('Listing', { title: label, askingPrice: '1', bedrooms: 1 });
    state.Listing[label] = { bedrooms: 1, agent: null, street: null, features: [] };
  },
  async insertAgent({ ec, state, label }) {
    ec.insert('Agent', { firstName: label, lastName: 'New' });
    state.Agent[label] = {};
  },
  async insertFeature({ ec, state, label }) {
    ec.insert('Feature', { name: label });
    state.Feature[label] = {};
  },
  async insertRating({ ec, state, pick, label }) {
    const [name, agent] = await pick('Agent');
    ec.insert('Rating', { comment: label, score: 3, agent });
    state.Rating[label] = { agent: name };
  },
  async setAgent({ state, pick, flip }) {
    const [[title, listing], [name, agent]] = [await pick('Listing'), await pick('Agent')];
    if (flip) listing.agent.set(agent);
    else agent.listings.add(listing);
    state.Listing[title].agent = name;
  },
  async clearAgent({ state, pick }) {
    const [title, listing] = await pick('Listing');
    listing.agent.set(null);
    state.Listing[title].agent = null;
  },
  async moveRating({ state, pick }) {
    const [[comment, rating], [name, agent]] = [await pick('Rating'), await pick('Agent')];
    agent.ratings.add(rating);
    state.Rating[comment].agent = name;
  },
  async dropRating({ ec, state, pick, flip }) {
    const [comment, rating] = await pick('Rating');
    if (flip) ec.delete(rating);
    else (await rating.agent.load()).ratings.remove(rating);
    delete state.Rating[comment];
  },
  async addFeature({ state, pick, flip }) {
    const [[title, listing], [name, feature]] = [await pick('Listing'), await pick('Feature')];
    if (flip) listing.features.add(feature);
    else feature.listings.add(listing);
    state.Listing[title].features = [...new Set([...state.Listing[title].features, name])].sort();
  },
  async removeFeature({ state, pick, flip }) {
    const [[title, listing], [name, feature]] = [await pick('Listing'), await pick('Feature')];
    if (flip) listing.features.remove(feature);
    else feature.listings.remove(listing);
    state.Listing[title].features = state.Listing[title].features.filter((other) => other !== name);
  },
  async setAddress({ ec, state, pick, label, flip }) {
    const [title, listing] = await pick('Listing');
    await listing.address.load();
    listing.address.set(flip ? ec.insert('Address', { street: label, city: 'Derby' }) : null);
    state.Listing[title].street = flip ? label : null;
  },
  async deleteListing({ ec, state, pick }) {
    const [title, listing] = await pick('Listing');
    ec.delete(listing);
    delete state.Listing[title];
  },
  async deleteFeature({ ec, state, pick }) {
    const [name, feature] = await pick('Feature');
    ec.delete(feature);
    delete state.Feature[name];
    for (const listing of Object.values(state.Listing))
      listing.features = listing.features.filter((other) => other !== name);
  },
  async deleteAgent({ ec, state, pick }) {
    const [name, agent] = await pick('Agent');
    agent.listings.remove(...(await agent.listings.load()));
    ec.delete(agent);
    delete state.Agent[name];
    for (const listing of Object.values(state.Listing)) if (listing.agent === name) listing.agent = null;
    for (const [comment, rating] of Object.entries(state.Rating))
      if (rating.agent === name) delete state.Rating[comment];
  },
};

export const anyEdit = fc.record(
  { edit: fc.constantFrom(...Object.keys(EDITS)), picks: fc.tuple(fc.nat(5), fc.nat(5)), flip: fc.boolean() },
  { noNullPrototype: true },
);

class NothingToPick extends Error {}

/** Applies an edit to the context, and returns the state that should result. */
export async function applyEdit(ec, before, { edit, picks, flip }, label) {
  const state = structuredClone(before);
  const left = [...picks];
  const pick = async (entity) => {
    const labels = Object.keys(state[entity]).sort();
    if (labels.length === 0) throw new NothingToPick();
    const picked = labels[left.shift() % labels.length];
    // Only the object is fetched, so that its relationships may or may not be loaded.
    const [object] = await ec.fetch(entity, { where: { [LABELS[entity]]: picked }, includeChanges: true });
    return [picked, object];
  };
  try {
    await EDITS[edit]({ ec, state, pick, label, flip, number: picks[1] });
  } catch (error) {
    if (!(error instanceof NothingToPick)) throw error;
  }
  return withInverses(state);
}
