/** Finds the cycles of a graph, without recursion: real documents have chains of thousands of schemas. */

/** Groups the nodes that reach each other (Tarjan's algorithm). A group comes after every group that it points at. */
export const groupsOf = <A>(roots: Iterable<A>, next: (node: A) => ReadonlyArray<A>): Array<Array<A>> => {
  const groups: Array<Array<A>> = []
  /** A node's position in `waiting`, or `Infinity` once it is in a group. */
  const positions = new Map<A, number>()
  const waiting: Array<A> = []
  const path: Array<{ readonly position: number; readonly edges: Iterator<A>; lowest: number }> = []
  const enter = (node: A): void => {
    const position = waiting.push(node) - 1
    positions.set(node, position)
    path.push({ position, edges: next(node).values(), lowest: position })
  }
  for (const root of roots) {
    if (!positions.has(root)) enter(root)
    for (let top = path.at(-1); top !== undefined; top = path.at(-1)) {
      const edge = top.edges.next()
      if (!edge.done) {
        const position = positions.get(edge.value)
        if (position === undefined) enter(edge.value)
        else top.lowest = Math.min(top.lowest, position)
        continue
      }
      path.pop()
      if (top.lowest < top.position) path.at(-1)!.lowest = Math.min(path.at(-1)!.lowest, top.lowest)
      else {
        groups.push(waiting.splice(top.position))
        for (const node of groups.at(-1)!) positions.set(node, Infinity)
      }
    }
  }
  return groups
}

/** Whether the nodes of a group lie on a cycle. */
export const isCycle = <A>(group: ReadonlyArray<A>, next: (node: A) => ReadonlyArray<A>): boolean =>
  group.length > 1 || next(group[0]!).includes(group[0]!)
