/** What the middleware needs of the place where cookies are kept, whether that is memory or a `KeyValueStore`. */
import type * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import type { Cookies } from "./cookie.js"

/** One jar, as one try sees it. */
export interface Jar {
  readonly read: Effect.Effect<Cookies, LoadingError>
  /** The same as `read`, where the cookies are in memory. */
  readonly readNow?: () => Cookies
  /** One step: no other change comes between reading and writing. */
  readonly update: (change: (cookies: Cookies) => Cookies) => Effect.Effect<void, LoadingError>
}

/** Where a client's jars are kept, by name. */
export interface JarStore {
  /** Whether its jars never make a caller wait. */
  readonly inMemory: boolean
  readonly open: (name: string) => Jar
  /**
   * Removes the jars of the identity with this prefix, or all jars for `""`. The removal starts at once, so that no
   * interruption can skip it and no later read gets those jars. The Effect waits for its end.
   */
  readonly startRemoval: (prefix: string) => Effect.Effect<void, LoadingError>
}

/** The start of a jar's name, which all the jars of its identity share. */
export const prefixIn = (name: string): string => name.slice(0, name.indexOf(".") + 1)
