/** Tells whether the browser is online, from `navigator.onLine` and its events. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Connectivity, makeConnectivity } from "../middleware/connectivity/service.js"

// Outside a browser, as in rendering on a server, there is no `onLine` and no event.
const isOnline = (): boolean => globalThis.navigator?.onLine !== false

/** The state as the browser reports it, in a page or a worker. Online means a network, which may lead nowhere. */
export const layer: Layer.Layer<Connectivity> = /* @__PURE__ */ Layer.scoped(
  Connectivity,
  /* @__PURE__ */ Effect.gen(function* () {
    const [service, set] = yield* makeConnectivity(isOnline())
    const look = Effect.suspend(() => set(isOnline()))
    const listener = (): void => void Effect.runFork(set(isOnline()))
    // A page that comes back from the back-forward cache has missed its events.
    for (const event of ["online", "offline", "pageshow"]) {
      yield* Effect.acquireRelease(
        Effect.sync(() => globalThis.addEventListener?.(event, listener)),
        () => Effect.sync(() => globalThis.removeEventListener?.(event, listener))
      )
    }
    yield* look
    return { ...service, check: Effect.zipRight(look, service.online) }
  })
)
