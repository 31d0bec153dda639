import { Catalog } from './catalog.js';
import { Dependencies } from './dependencies.js';
import type { Source } from './source.js';

/** Completes a source with a catalog of its own, which it reads through its pool. */
export function withCatalog(parts: Omit<Source, 'catalog' | 'dependencies'>): Source {
  const { model, entities, pool, stamps } = parts;
  const catalog = new Catalog(
    pool,
    entities.flatMap(({ tables }) => tables),
    stamps,
  );
  const source = { ...parts, catalog, dependencies: new Dependencies(model, entities, catalog.schema) };
  // Not a getter, which would put the whole object in V8's slow dictionary mode.
  catalog.onChange = () => {
    source.dependencies = new Dependencies(model, entities, catalog.schema);
  };
  return source;
}
