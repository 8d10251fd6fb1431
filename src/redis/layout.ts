/** The names of the keys and channels that a store uses in Redis. */
/** The names in Redis. They are a stored format: processes of different releases must agree on them. */
export interface Layout {
  /** One hash, so that `size` and `clear` are atomic and never scan what belongs to others. */
  readonly values: string
  readonly field: (key: string) => string
  readonly lock: (name: string) => string
  readonly changed: (key: string) => string
  readonly cleared: string
}

/** UTF-8 cannot hold a lone surrogate, and a name with a colon could collide with a name under a longer prefix. */
const escape = (name: string): string =>
  name.replace(/[%:\p{Surrogate}]/gu, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const layoutOf = (prefix: string): Layout => ({
  values: `${prefix}:v1:values`,
  field: escape,
  lock: (name) => `${prefix}:v1:lock:${escape(name)}`,
  changed: (key) => `${prefix}:v1:changed:${escape(key)}`,
  cleared: `${prefix}:v1:cleared`
})
