import { defineModel, qualifier } from 'eostack';
import { model as example } from '../../examples/real-estate/model.js';

const [{ name, entities }] = example.definitions;

/** The example's model, with a named fetch specification. */
export const model = defineModel({
  name,
  entities: {
    ...entities,
    Listing: {
      ...entities.Listing,
      fetchSpecifications: {
        search: {
          where: qualifier('bedrooms >= $bedrooms and address.city = $city'),
          orderBy: { askingPrice: 'desc' },
          prefetch: ['agent'],
        },
      },
    },
  },
});

export const SEED = `
  DELETE FROM listing_feature; DELETE FROM address; DELETE FROM listing;
  DELETE FROM rating; DELETE FROM agent; DELETE FROM feature;
  INSERT INTO agent (id, first_name, last_name, email) VALUES
    (1, 'Ada', 'Birch', 'birch@example.com'), (2, 'Ben', 'Cedar', NULL), (3, 'Cy', 'beech', NULL);
  INSERT INTO rating (id, score, agent_id) VALUES (1, 5, 1), (2, 4, 1), (3, 2, 2), (4, 3, 3);
  INSERT INTO feature (id, name) VALUES (1, 'Garden'), (2, 'Garage'), (3, 'Pool');
  INSERT INTO listing (id, title, asking_price, status, bedrooms, bathrooms, listed_at, agent_id) VALUES
    (1, 'Cottage', '250000.10', 'available', 4, 2, '2024-01-01 10:00:00.123456+00:00', 1),
    (2, 'Loft', '99000.20', 'sold', 1, 1, '2024-02-01 10:00:00.000+00:00', 1),
    (3, 'Villa', '900000.00', 'sold', 6, 3.5, '2024-03-01 10:00:00.000+00:00', 2),
    (4, 'Barn', '40000.00', 'available', 3, NULL, '2024-04-01 10:00:00.000+00:00', NULL);
  INSERT INTO address (listing_id, street, city) VALUES
    (1, '1 Elm Row', 'Ashby'), (2, '2 Mill Lane', 'Ashby'), (3, '3 Hill Road', 'Corby');
  INSERT INTO listing_feature (listing_id, feature_id) VALUES (1, 1), (1, 2), (3, 1);
`;
