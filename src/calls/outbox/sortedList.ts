/** A sorted list, from which the outbox's queues and views are made. */
/** Items in the order of a number that each is given. Adding at the end and removing at either end are cheap. */
export class SortedList<A> {
  private readonly ranks: Array<number> = []
  private readonly values: Array<A> = []
  private copy: ReadonlyArray<A> | undefined

  /** The items, in an array that changes with the list. */
  get items(): ReadonlyArray<A> {
    return this.values
  }

  /** The items, in an array that never changes. */
  snapshot(): ReadonlyArray<A> {
    return (this.copy ??= this.values.slice())
  }

  /** Puts `item` after those of the same rank. */
  add(rank: number, item: A): void {
    if (rank >= (this.ranks.at(-1) ?? rank)) {
      this.ranks.push(rank)
      this.values.push(item)
    } else {
      const index = this.countUpTo(rank)
      this.ranks.splice(index, 0, rank)
      this.values.splice(index, 0, item)
    }
    this.copy = undefined
  }

  /** Removes the last item of this rank, or the last that is `item`. */
  remove(rank: number, item?: A): void {
    for (let index = this.countUpTo(rank) - 1; this.ranks[index] === rank; index--) {
      if (item !== undefined && this.values[index] !== item) continue
      // `shift` need not move the rest, as `splice` does.
      for (const array of [this.ranks, this.values]) {
        if (index === 0) array.shift()
        else array.splice(index, 1)
      }
      this.copy = undefined
      return
    }
  }

  private countUpTo(rank: number): number {
    let [low, high] = [0, this.ranks.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.ranks[middle]! <= rank) low = middle + 1
      else high = middle
    }
    return low
  }
}
