import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import type { Cookies } from "./cookie.js"

/** One jar, as one try sees it. */
export interface Jar {
  readonly read: Effect.Effect<Cookies, LoadingError>
  /** One step: no other change comes between reading and writing. */
  readonly update: (change: (cookies: Cookies) => Cookies) => Effect.Effect<void, LoadingError>
}

/** Where a client's jars are kept, by name. */
export interface Shelf {
  readonly open: (name: string) => Jar
  /** Removes the jars whose names start with `prefix`. */
  readonly remove: (prefix: string) => Effect.Effect<void, LoadingError>
}

/** Past `maxJars`, the jar that was used longest ago goes. */
export const memoryShelf = (maxJars: number): Shelf => {
  const jars = new Map<string, Cookies>()
  const use = (name: string, change: (cookies: Cookies) => Cookies): Effect.Effect<Cookies> =>
    Effect.sync(() => {
      const cookies = change(jars.get(name) ?? [])
      jars.delete(name)
      if (cookies.length > 0 && jars.set(name, cookies).size > maxJars) jars.delete(jars.keys().next().value!)
      return cookies
    })
  return {
    open: (name) => ({ read: use(name, (cookies) => cookies), update: (change) => Effect.asVoid(use(name, change)) }),
    remove: (prefix) =>
      Effect.sync(() => {
        for (const name of jars.keys()) if (name.startsWith(prefix)) jars.delete(name)
      })
  }
}
