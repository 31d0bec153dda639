/**
 * The strongly connected components of a graph, each after those that it depends on, and otherwise in the
 * order of the nodes. Tarjan's algorithm, without recursion, since a chain can be as long as a save.
 */
export function componentsOf<Node>(
  nodes: Iterable<Node>,
  dependenciesOf: (node: Node) => readonly Node[],
): Node[][] {
  interface Visit {
    readonly node: Node;
    readonly order: number;
    readonly dependencies: readonly Node[];
    low: number;
    next: number;
    open: boolean;
  }
  const components: Node[][] = [];
  const visits = new Map<Node, Visit>();
  const unassigned: Visit[] = [];
  const path: Visit[] = [];
  const enter = (node: Node): void => {
    const visit = {
      node,
      order: visits.size,
      dependencies: dependenciesOf(node),
      low: visits.size,
      next: 0,
      open: true,
    };
    visits.set(node, visit);
    unassigned.push(visit);
    path.push(visit);
  };
  for (const start of nodes) {
    if (!visits.has(start)) enter(start);
    for (let visit = path.at(-1); visit !== undefined; visit = path.at(-1)) {
      if (visit.next < visit.dependencies.length) {
        const dependency = visit.dependencies[visit.next++];
        const seen = visits.get(dependency);
        if (seen === undefined) enter(dependency);
        else if (seen.open) visit.low = Math.min(visit.low, seen.order);
        continue;
      }
      path.pop();
      const caller = path.at(-1);
      if (caller) caller.low = Math.min(caller.low, visit.low);
      if (visit.low !== visit.order) continue;
      const members = unassigned.splice(unassigned.lastIndexOf(visit));
      for (const member of members) member.open = false;
      components.push(members.map(({ node }) => node));
    }
  }
  return components;
}
