/** Deep equality, to tell whether an input has changed. */
import * as Equal from "effect/Equal"

/** What an object holds, or `undefined` where that cannot be seen, as in a `File` or a `Redacted`. */
const contentOf = (value: object): ReadonlyArray<unknown> | undefined => {
  if (Array.isArray(value)) return value
  if (value instanceof Map || value instanceof Set || value instanceof URLSearchParams || value instanceof Uint8Array) {
    return [...value]
  }
  if (value instanceof Date) return [value.getTime()]
  if (value instanceof URL) return [value.href]
  const fields = Object.entries(value)
  const prototype: unknown = Object.getPrototypeOf(value)
  // The `Equal` of a `Data` or `Schema` class compares the arrays and records in its fields by reference.
  const isData = prototype === null || prototype === Object.prototype || (Equal.isEqual(value) && fields.length > 0)
  return isData ? fields.sort(([a], [b]) => (a < b ? -1 : 1)).flat() : undefined
}

/** Structural equality: `Equal.equals`, and deep through records, arrays and the built-in collections. */
export const same = (left: unknown, right: unknown): boolean => {
  // A pair is compared once, which ends cycles.
  const met = new Map<object, Set<object>>()
  const pairs: Array<readonly [unknown, unknown]> = [[left, right]]
  for (const [a, b] of pairs) {
    if (Object.is(a, b) || Equal.equals(a, b)) continue
    if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false
    if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false
    const partners = met.get(a) ?? new Set()
    if (partners.has(b)) continue
    met.set(a, partners.add(b))
    const [ours, theirs] = [contentOf(a), contentOf(b)]
    if (ours === undefined || ours.length !== theirs?.length) return false
    for (let index = 0; index < ours.length; index++) pairs.push([ours[index], theirs[index]])
  }
  return true
}
