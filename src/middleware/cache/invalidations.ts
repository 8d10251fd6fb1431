/**
 * The latest writes and sign-outs, numbered in order. A request notes the current number, its mark, before it leaves.
 * Its response is not stored if its resource or its owner was invalidated after that.
 */
import type { Key } from "./store.js"

const maxRemembered = 256

export class Invalidations {
  constructor(
    /** Counts invalidations. */
    public mark: number = 0,
    /** The invalidations up to this mark are forgotten, so a response that is older cannot be trusted. */
    public floor: number = 0,
    /** The mark of each resource's or owner's last invalidation, oldest first. */
    readonly names: Map<string, number> = new Map()
  ) {}

  copy(): Invalidations {
    return new Invalidations(this.mark, this.floor, new Map(this.names))
  }

  add(name: string): void {
    this.names.delete(name)
    this.names.set(name, ++this.mark)
    for (const [oldest, mark] of this.names) {
      if (this.names.size <= maxRemembered) break
      this.names.delete(oldest)
      this.floor = mark
    }
  }

  /** Whether the key may have been invalidated after `mark`. */
  affect(key: Key, mark: number): boolean {
    return (
      mark < this.floor ||
      mark > this.mark ||
      [key.resource, key.owner].some((name) => (this.names.get(name) ?? 0) > mark)
    )
  }
}
