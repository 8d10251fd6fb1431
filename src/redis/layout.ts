/** The names of the keys and channels that a store and a rate limit use in Redis. */

/** The names in Redis. They are a stored format: processes of different releases must agree on them. */
export interface Layout {
  /** One hash, so that `size` and `clear` are atomic and never scan what belongs to others. */
  readonly values: string
  readonly lock: (name: string) => string
  /** The channel of one field of `values`. */
  readonly changed: (field: string) => string
  readonly cleared: string
  readonly rate: (key: string) => string
}

/** UTF-8 cannot hold a lone surrogate, and a name with a colon could collide with a name under a longer prefix. */
export const escape = (name: string): string =>
  name.replace(/[%:\p{Surrogate}]/gu, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const layoutOf = (prefix: string): Layout => ({
  values: `${prefix}:v1:values`,
  lock: (name) => `${prefix}:v1:lock:${escape(name)}`,
  changed: (field) => `${prefix}:v1:changed:${field}`,
  cleared: `${prefix}:v1:cleared`,
  rate: (key) => `${prefix}:v1:rate:${escape(key)}`
})

/**
 * One script checks the locks and writes the values, so a cluster must keep them in one slot. A hash tag in the prefix
 * does that. Otherwise each lock takes the whole name of the values as its tag, and so the values keep the name that
 * they have on a single server.
 */
export const clusterLayoutOf = (prefix: string): Layout => {
  const layout = layoutOf(prefix)
  if (/^[^{]*\{[^}]+\}/.test(prefix)) return layout
  if (/[{}]/.test(prefix)) throw new Error("on a cluster, braces in the prefix must form a hash tag, as in {movies}")
  return { ...layout, lock: (name) => `${prefix}:v1:lock:{${layout.values}}:${escape(name)}` }
}
