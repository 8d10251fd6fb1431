/** A Map that forgets its oldest key once it holds more than 10,000. */
export class Recent<Key, Value> extends Map<Key, Value> {
  override set(key: Key, value: Value): this {
    super.set(key, value)
    if (this.size > 10_000) this.delete(this.keys().next().value as Key)
    return this
  }
}
