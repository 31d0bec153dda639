import { stepsOf } from '../../model/entity.js';
import type { Reads } from '../read-set.js';
import { ANY_WRITE } from '../stamps.js';
import type { Graph } from './graph.js';

/** From a context that outlives it, a live action may have read anything that is held, with no word to the store. */
export function addHeld(reads: Reads, root: Graph): void {
  for (const { identity, freshness } of [root, ...root.descendants()]) {
    if (freshness.hasWideReads) reads.addSlots([ANY_WRITE]);
    for (const entity of new Set(identity.records().map((record) => record.entity))) {
      reads.addEntity(entity);
      for (const { destination } of entity.relationships.flatMap(stepsOf)) reads.addEntity(destination);
    }
  }
}
