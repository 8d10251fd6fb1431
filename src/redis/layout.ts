/** The names in Redis. They are a stored format: processes of different releases meet in them. */
export interface Layout {
  /** One hash, so that `size` and `clear` are atomic and never scan what belongs to others. */
  readonly values: string
  readonly lock: (name: string) => string
  readonly changed: (key: string) => string
  readonly cleared: string
}

export const layoutOf = (prefix: string): Layout => ({
  values: `${prefix}:v1:values`,
  lock: (name) => `${prefix}:v1:lock:${name}`,
  changed: (key) => `${prefix}:v1:changed:${key}`,
  cleared: `${prefix}:v1:cleared`
})
