// Prints what the library does on the app's behalf. The app works the same without it.
import { Console, Effect, Stream } from "effect"
import { Middleware } from "effect-networking"
import { renew } from "./endpoints.js"
import { User } from "./services.js"

/** Middleware that prints each exchange, and how many calls wait while the token is refreshed. */
export const narrateTraffic = (): ReadonlyArray<Middleware.Middleware> => {
  let guardedTries = 0
  const lastStatus = new WeakMap<Middleware.Call, number>()

  // The attempt stage lies outside auth, so a try stays counted while it waits for a token.
  const count = Middleware.make("attempt", (request, next) =>
    request.call.client === "Movies"
      ? Effect.acquireUseRelease(
          Effect.sync(() => guardedTries++),
          () => next(request),
          () => Effect.sync(() => guardedTries--)
        )
      : next(request)
  )

  const noteOn = ({ call }: Middleware.Request): string => {
    if (call.endpoint.path === renew.path) return `${guardedTries} calls queued behind this refresh`
    const before = lastStatus.get(call)
    return before === undefined ? "" : `${before === 401 ? "replayed" : "retried"} after a ${before}`
  }

  const print = Middleware.make("wire", (request, next) =>
    Effect.tap(next(request), ({ status }) => {
      const exchange = `${status} ${request.method} ${new URL(request.url).pathname}`
      const line = `  <- ${exchange.padEnd(28)}${noteOn(request)}`
      lastStatus.set(request.call, status)
      return Console.log(line.trimEnd())
    })
  )

  return [count, print]
}

/** Prints each change of the session. It never ends, so fork it. */
export const narrateSession = User.changes.pipe(
  Stream.filter((change) => change._tag !== "SignedOut" || change.reason !== "NotSignedIn"),
  Stream.runForEach((change) => Console.log(`  session: ${change._tag}`))
)
