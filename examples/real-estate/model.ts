import { attr, defineModel, toMany, toOne } from 'eostack';

export const model = defineModel({
  name: 'RealEstate',
  entities: {
    Listing: {
      table: 'listing',
      attributes: {
        id: attr.int({ primaryKey: true }),
        title: attr.text({ maxLength: 120 }),
        askingPrice: attr.decimal({ column: 'asking_price', precision: 12, scale: 2 }),
        status: attr.enum(['available', 'underOffer', 'sold'], { default: 'available' }),
        bedrooms: attr.int(),
        bathrooms: attr.float({ nullable: true }),
        yearBuilt: attr.int({ column: 'year_built', nullable: true }),
        listedAt: attr.timestamptz({ column: 'listed_at', default: () => new Date() }),
      },
      relationships: {
        // An address shares its listing's key, and lives and dies with it.
        address: toOne('Address', {
          joins: { id: 'listingId' },
          propagatesPrimaryKey: true,
          ownsDestination: true,
          deleteRule: 'cascade',
          nullable: true,
        }),
        agent: toOne('Agent', { column: 'agent_id', nullable: true }),
        features: toMany('Feature', {
          through: { table: 'listing_feature', sourceColumn: 'listing_id', destinationColumn: 'feature_id' },
        }),
      },
      indexes: [{ on: ['askingPrice'] }],
    },
    Address: {
      table: 'address',
      attributes: {
        listingId: attr.int({ column: 'listing_id', primaryKey: true, generated: false }),
        street: attr.text({ maxLength: 120 }),
        apartment: attr.text({ maxLength: 10, nullable: true }),
        city: attr.text({ maxLength: 60 }),
        zip: attr.text({ maxLength: 10, nullable: true }),
      },
      relationships: { listing: toOne('Listing', { inverse: 'address' }) },
      indexes: [{ on: ['city'] }],
    },
    Agent: {
      table: 'agent',
      attributes: {
        id: attr.int({ primaryKey: true }),
        firstName: attr.text({ column: 'first_name', maxLength: 60 }),
        lastName: attr.text({ column: 'last_name', maxLength: 60 }),
        email: attr.text({ maxLength: 120, nullable: true, unique: true }),
      },
      relationships: {
        listings: toMany('Listing', { inverse: 'agent', deleteRule: 'deny' }),
        ratings: toMany('Rating', { inverse: 'agent', ownsDestination: true, deleteRule: 'cascade' }),
      },
    },
    Rating: {
      table: 'rating',
      attributes: {
        id: attr.int({ primaryKey: true }),
        score: attr.int({
          validate(score: number) {
            if (score < 1 || score > 5) throw new Error('must be from 1 to 5');
          },
        }),
        comment: attr.text({ maxLength: 500, nullable: true }),
      },
      relationships: { agent: toOne('Agent', { column: 'agent_id' }) },
    },
    Feature: {
      table: 'feature',
      attributes: {
        id: attr.int({ primaryKey: true }),
        name: attr.text({ maxLength: 60, unique: true }),
      },
      relationships: { listings: toMany('Listing', { inverse: 'features' }) },
    },
  },
});
