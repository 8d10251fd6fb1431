/**
 * Jars in memory. They are grouped by identity, for a sign-out, and linked in the order of their use, for eviction.
 * A Map's own order would do for that, but moving a key to its end gets slower as the Map grows.
 */
import * as Effect from "effect/Effect"
import type { Cookies } from "./cookie.js"
import { type JarStore, prefixIn } from "./jarStore.js"

/** A link in a ring. A new one is a ring by itself. */
class JarLink {
  cookies: Cookies = []
  older: JarLink = this
  newer: JarLink = this

  constructor(readonly name: string) {}

  unlink(): void {
    this.older.newer = this.newer
    this.newer.older = this.older
  }

  moveBefore(next: JarLink): void {
    this.unlink()
    this.older = next.older
    this.newer = next
    this.older.newer = next.older = this
  }
}

/** Past `maxJars`, the jar that was used longest ago goes. */
export const memoryJarStore = (maxJars: number): JarStore => {
  const identities = new Map<string, Map<string, JarLink>>()
  /** Stands after the newest jar and before the stalest. */
  const end = new JarLink("")
  let size = 0

  const add = (name: string): JarLink => {
    const [entry, prefix] = [new JarLink(name), prefixIn(name)]
    identities.set(prefix, (identities.get(prefix) ?? new Map<string, JarLink>()).set(name, entry))
    size++
    return entry
  }

  const drop = (entry: JarLink): void => {
    const prefix = prefixIn(entry.name)
    const jars = identities.get(prefix)!
    jars.delete(entry.name)
    if (jars.size === 0) identities.delete(prefix)
    entry.unlink()
    size--
  }

  const use = (prefix: string, name: string, change: (cookies: Cookies) => Cookies): Cookies => {
    const present = identities.get(prefix)?.get(name)
    const cookies = change(present?.cookies ?? [])
    if (cookies.length > 0) {
      const entry = present ?? add(name)
      entry.cookies = cookies
      entry.moveBefore(end)
      if (size > maxJars) drop(end.newer)
    } else if (present !== undefined) drop(present)
    return cookies
  }

  return {
    inMemory: true,
    open: (name) => {
      const prefix = prefixIn(name)
      const readNow = (): Cookies => use(prefix, name, (cookies) => cookies)
      return {
        read: Effect.sync(readNow),
        readNow,
        update: (change) => Effect.sync(() => void use(prefix, name, change))
      }
    },
    startRemoval: (prefix) => {
      if (prefix !== "") identities.get(prefix)?.forEach(drop)
      else while (size > 0) drop(end.newer)
      return Effect.void
    }
  }
}
