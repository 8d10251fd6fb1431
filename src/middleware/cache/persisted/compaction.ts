/**
 * Keeps the log of the index within about twice the rows that it lists. Each change drops a few of the oldest pages and
 * copies their remaining rows forward, so no change pays for all of the log.
 */
import { type Edit, pageSize, putOf } from "./indexFormat.js"
import { addressOf, endOf, type Replica, type ReplicaRow } from "./replica.js"

/** A cache with no more rows than this keeps them all in its root, and has no pages. */
const fewRows = pageSize / 2

/** The end of the log after a change. */
export interface Appended {
  /** True where `edits` are all the rows, and replace the log. */
  readonly restarts: boolean
  readonly first: number
  /** All that is not yet on a stored page. */
  readonly edits: ReadonlyArray<Edit>
}

export const append = (replica: Replica, edits: ReadonlyArray<Edit>): Appended => {
  const { byAddress, byPage, index, root } = replica
  const latest = new Map(edits.map((edit) => [addressOf({ slot: edit[0], line: edit[1] }), edit]))
  let rows = index.size
  for (const [address, edit] of latest) rows += Number(edit.length > 2) - Number(byAddress.has(address))
  const copies = (from: Iterable<ReplicaRow>): Array<Edit> =>
    [...from].filter((row) => !latest.has(addressOf(row))).map((row) => putOf(row))

  const end = endOf(root) + edits.length
  if (rows <= fewRows && end - root.first * pageSize >= pageSize) {
    const puts = [...latest.values()].filter((edit) => edit.length > 2)
    return { restarts: true, first: 0, edits: [...copies(index.rows()), ...puts] }
  }

  const limit = Math.min(root.next, root.first + Math.ceil((4 * edits.length) / pageSize))
  const copied: Array<Edit> = []
  let { first } = root
  while (first < limit && end + copied.length - first * pageSize > 2 * (rows + pageSize)) {
    copied.push(...copies(byPage.get(first++)))
  }
  return { restarts: false, first, edits: [...root.tail, ...copied, ...edits] }
}
