import { announcingTriggersSql } from './adaptors/postgres/announcing-triggers.js';
import { invalidArgument, quoted, suggestion } from './input.js';
import type { Model } from './model/model.js';
import { checkModel } from './stack-options.js';

/**
 * PostgreSQL statements that make the tables of a model tell every runtime when another program writes them.
 * Put them in a migration; they can be run again. A model group with several data sources needs `source`.
 */
export function announcingTriggers(model: Model, source?: string): string {
  checkModel(model);
  const names = model.sources.map(({ name }) => name);
  const chosen = source ?? (names.length === 1 ? names[0] : undefined);
  if (chosen === undefined || !names.includes(chosen))
    throw invalidArgument(`The model has no data source ${quoted(source)}. ${suggestion(source, names)}`);
  const entities = model.allEntities.filter((entity) => entity.source.name === chosen);
  return announcingTriggersSql(
    entities.filter(({ definition }) => !definition.view).flatMap(({ tables }) => tables),
  );
}
