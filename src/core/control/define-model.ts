import { ModelError } from '../errors.js';
import type { ModelDefinition } from '../model/definition.js';
import { Model } from '../model/model.js';
import { checkQueries } from '../query/model-queries.js';

type Merged<Definitions extends readonly ModelDefinition[]> = {
  readonly [Definition in Definitions[number] as keyof Definition['entities']]: Definition['entities'];
} extends infer ByName
  ? { readonly [Name in keyof ByName]: ByName[Name][Name & keyof ByName[Name]] }
  : never;

/** Checks and links a model. A wrong one throws a `ModelError` that names the entity and the property. */
export function defineModel<const Definition extends ModelDefinition>(
  definition: Definition,
): Model<Definition['entities']> {
  return defineModelGroup([definition]) as never;
}

/** Links several models into one, whose relationships may lead from one data source to another. */
export function defineModelGroup<const Definitions extends readonly ModelDefinition[]>(
  definitions: Definitions,
): Model<Extract<Merged<Definitions>, ModelDefinition['entities']>> {
  if (!Array.isArray(definitions) || definitions.length === 0) {
    throw new ModelError('defineModelGroup takes an array of one or more model definitions');
  }
  const model = new Model(
    definitions.flatMap((given) => (given instanceof Model ? given.definitions : [given])),
  );
  checkQueries(model);
  return model as never;
}
