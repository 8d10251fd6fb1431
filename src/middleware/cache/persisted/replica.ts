/**
 * A process's copy of the stored index, built by replaying the log. It changes only by edits that are in the store,
 * so a write that fails leaves nothing to undo.
 */
import { CacheIndex, Groups } from "../cacheIndex.js"
import { type Edit, maxLines, pageSize, type Place, type Root, type StoredRow } from "./indexFormat.js"

export interface ReplicaRow extends StoredRow {
  used: number
  /** The page with its latest edit. */
  page: number
}

/** One number for a slot and a line. */
export const addressOf = ({ line, slot }: Place): number => slot * (maxLines + 1) + line

/** The position in the log of a root's last edit, plus one. */
export const endOf = (root: Root): number => root.next * pageSize + root.tail.length

export class Replica {
  readonly index = new CacheIndex<ReplicaRow>()
  readonly bySlot = new Groups<number, ReplicaRow>()
  readonly byPage = new Groups<number, ReplicaRow>()
  readonly byAddress = new Map<number, ReplicaRow>()
  /** The empty slots below `slotCount`. */
  readonly freeSlots = new Set<number>()
  slotCount = 0
  lastUsed = 0

  /** `edits` are all from the root's first page on. */
  constructor(
    public root: Root,
    edits: ReadonlyArray<Edit>
  ) {
    this.advance(root, edits)
    // Rows that were copied forward from a dropped page are out of order in the log.
    for (const row of [...this.index.rows()].sort((a, b) => a.used - b.used)) this.index.touch(row)
  }

  /** Whether `root` continues this copy's log, and still has all the edits that the copy lacks. */
  leadsTo(root: Root): boolean {
    const end = endOf(this.root)
    return root.log !== "" && root.log === this.root.log && root.first * pageSize <= end && end <= endOf(root)
  }

  /** Replays the last edits of `root`'s log. */
  advance(root: Root, edits: ReadonlyArray<Edit>): void {
    const start = endOf(root) - edits.length
    edits.forEach((edit, offset) => this.replay(edit, Math.floor((start + offset) / pageSize)))
    this.root = root
  }

  private replay(edit: Edit, page: number): void {
    const old = this.byAddress.get(addressOf({ slot: edit[0], line: edit[1] }))
    if (edit.length === 2) return old && this.remove(old)
    const [slot, line, id, resource, owner, variant, at, size, used] = edit
    this.lastUsed = Math.max(this.lastUsed, used)
    if (old === undefined) return this.add({ slot, line, id, resource, owner, variant, at, size, used, page })
    // A place is emptied before another entry takes it, so this is the same row: it was hit, or copied forward.
    if (used !== old.used) this.index.touch(old)
    old.used = used
    this.byPage.remove(old.page, old)
    this.byPage.add((old.page = page), old)
  }

  private add(row: ReplicaRow): void {
    this.index.add(row)
    this.bySlot.add(row.slot, row)
    this.byPage.add(row.page, row)
    this.byAddress.set(addressOf(row), row)
    while (this.slotCount <= row.slot) this.freeSlots.add(this.slotCount++)
    this.freeSlots.delete(row.slot)
  }

  private remove(row: ReplicaRow): void {
    this.index.remove(row)
    if (this.bySlot.remove(row.slot, row)) this.freeSlots.add(row.slot)
    this.byPage.remove(row.page, row)
    this.byAddress.delete(addressOf(row))
  }
}
