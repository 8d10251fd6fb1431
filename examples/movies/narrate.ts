// Shows what the library does on the app's behalf. The app works the same without it.
import { Console, Effect, Logger, Stream } from "effect"
import { Logging, Middleware } from "effect-networking"
import { renew } from "./endpoints.js"
import { User } from "./services.js"

/** Prints messages without a time or a fiber, which would only be noise here. */
export const PlainLogger = Logger.replace(
  Logger.defaultLogger,
  Logger.withConsoleLog(Logger.make(({ message }) => `  ${String(message)}`))
)

/** The built-in log, and a middleware of our own that tells how many calls wait while the token is refreshed. */
export const narrateTraffic = (): ReadonlyArray<Middleware.Middleware> => {
  let guardedTries = 0

  // The attempt stage lies outside auth, so a try stays counted while it waits for a token.
  const queue = Middleware.make("attempt", (request, next) => {
    if (request.call.endpoint.path === renew.path) {
      return Effect.tap(next(request), () => Effect.log(`** ${guardedTries} calls queued behind this refresh`))
    }
    return Effect.acquireUseRelease(
      Effect.sync(() => guardedTries++),
      () => next(request),
      () => Effect.sync(() => guardedTries--)
    )
  })

  return [Logging.make({ headers: "none" }), queue]
}

/** Prints each change of the session. It never ends, so fork it. */
export const narrateSession = User.changes.pipe(
  Stream.filter((change) => change._tag !== "SignedOut" || change.reason !== "NotSignedIn"),
  Stream.runForEach((change) => Console.log(`  session: ${change._tag}`))
)
