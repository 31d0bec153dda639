import type { MemberCounts, MembersRequest, Snapshot } from '../../control/object-store.js';
import { anyRowSlot, wholeEntitySlot } from '../../control/stamps.js';
import { type DirectRelationship, type Relationship, stepsOf } from '../../model/entity.js';
import type { Model } from '../../model/model.js';
import { restrictionOf } from '../../query/restrictions.js';
import type { AdaptorChannel } from '../adaptor.js';
import type { Selector } from './selector.js';
import { snapshotsOf } from './snapshots.js';

export function stepsIn(model: Model, request: MembersRequest): readonly DirectRelationship[] {
  return stepsOf(model.entity(request.owner).relationshipsByName.get(request.relationship) as Relationship);
}

/** The chosen members of each owner. The catalog must be loaded. */
export async function readMembers(
  selector: Selector,
  request: MembersRequest,
  channel: AdaptorChannel | null,
): Promise<Snapshot[][]> {
  const { specification, keys } = request;
  const steps = stepsIn(selector.source.model, request);
  const query = selector.selects.members(steps, specification, keys);
  const mark = selector.mark(steps[steps.length - 1].to.entity, channel);
  const rows = await selector.run(query, channel);
  const owners = rows.map((row) => Number(row.pop()));
  const groups = keys.map((): Snapshot[] => []);
  for (const [i, snapshot] of snapshotsOf(query.select, rows, mark).entries())
    groups[owners[i]].push(snapshot);
  return groups;
}

/** The catalog must be loaded. */
export async function countMembers(
  selector: Selector,
  request: MembersRequest,
  channel: AdaptorChannel | null,
): Promise<MemberCounts> {
  const { specification, keys } = request;
  const steps = stepsIn(selector.source.model, request);
  const query = selector.selects.memberCounts(steps, specification, keys);
  const marks = steps.map(({ to }) => selector.mark(to.entity, channel));
  // The stamp of the owner's key tells of rows that come and go. Where values decide too, any row's write counts.
  const [{ to: first }] = steps;
  const { softDelete, parent, synthesized } = first.entity;
  const isKeyEnough =
    (steps.length === 1 || synthesized) &&
    !(softDelete || parent || restrictionOf(first.entity) || selector.selects.isLoose(first));
  const reads = [
    ...marks.flatMap((mark) => mark.reads ?? []),
    ...steps
      .slice(Number(isKeyEnough))
      .flatMap(({ to }) => [anyRowSlot(to.entity), wholeEntitySlot(to.entity)]),
  ];
  const counts = keys.map(() => 0);
  for (const [owner, count] of await selector.run(query, channel)) counts[Number(owner)] = Number(count);
  return { counts, mark: { ...marks[0], reads } };
}
