/** Remembers what was worked out for a name, where the same few names come up in every call. */
export class Memo<A> {
  private readonly known = new Map<string, A>()

  /** Past `most` names it starts over. */
  constructor(private readonly most: number) {}

  get(name: string, compute: (name: string) => A): A {
    const { known } = this
    let value = known.get(name)
    if (value === undefined && !known.has(name)) {
      if (known.size >= this.most) known.clear()
      known.set(name, (value = compute(name)))
    }
    return value as A
  }
}
