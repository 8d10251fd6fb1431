/**
 * New entries whose callers have gone on without waiting for the store, which they do only when many others are
 * waiting already. This process serves them from here until their batch is written.
 */
import type { Invalidations } from "../invalidations.js"
import { decodeEntry, decodeHead } from "../records.js"
import type { Entry, Key } from "../store.js"
import type { Queued } from "./plan.js"

/** Once the backlog is past either bound, callers wait for their writes again. */
const maxEntries = 1_024
const maxBytes = 8_388_608

const sizeOf = ({ encoded }: Queued): number => (encoded ? encoded.head.length + encoded.body.length : Infinity)

export class Backlog {
  readonly byId = new Map<string, Queued>()
  private bytes = 0

  /**
   * Gives false where the caller must wait for the write, as when it replaces an entry that other processes could still
   * serve.
   */
  accept(queued: Queued): boolean {
    const hasRoom = this.byId.size < maxEntries && this.bytes + sizeOf(queued) <= maxBytes
    if (!hasRoom || queued.change.old !== undefined || this.byId.has(queued.key.id)) return false
    this.byId.set(queued.key.id, queued)
    this.bytes += sizeOf(queued)
    return true
  }

  remove(queued: Queued): void {
    if (this.byId.get(queued.key.id) !== queued) return
    this.byId.delete(queued.key.id)
    this.bytes -= sizeOf(queued)
  }

  /** The entry as the store will give it, unless a write or a sign-out has overtaken it. */
  find(key: Key, invalidations: Invalidations): Entry | undefined {
    const queued = this.byId.get(key.id)
    if (queued === undefined || invalidations.affect(key, queued.change.mark)) return undefined
    const head = decodeHead(queued.encoded?.head)
    return head && decodeEntry(head, queued.encoded?.body)
  }
}
