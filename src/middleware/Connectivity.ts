/**
 * Tells whether the network can be reached, and holds calls back while it cannot. In connectivity/, service.ts keeps
 * the state, probe.ts finds it out by asking a URL, and handler.ts is the middleware.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import * as Middleware from "../core/Middleware.js"
import { checkOptions, count, oneOf } from "../internal/options.js"
import { failing, waiting } from "./connectivity/handler.js"
import { makeProbe, type ProbeOptions } from "./connectivity/probe.js"
import { Connectivity, makeConnectivity } from "./connectivity/service.js"

export type { ProbeOptions } from "./connectivity/probe.js"
export { Connectivity } from "./connectivity/service.js"

/** Whether there is a connection. */
export const online: Effect.Effect<boolean, never, Connectivity> = /* @__PURE__ */ Effect.flatMap(
  Connectivity,
  (service) => service.online
)

/** The present state, then each change. */
export const changes: Stream.Stream<boolean, never, Connectivity> = /* @__PURE__ */ Stream.unwrap(
  /* @__PURE__ */ Effect.map(Connectivity, (service) => service.changes)
)

/** The state as a URL of yours answers, on the `HttpClient` in scope. The Layer is ready after the first probe. */
export const layerProbe = (options: ProbeOptions): Layer.Layer<Connectivity, ConfigError.ConfigError, HttpClient> =>
  Layer.scoped(Connectivity, makeProbe(options))

/** What `set` needs, and `layerManual` provides. */
export interface Manual {
  readonly set: (online: boolean) => Effect.Effect<void>
}

const Manual = /* @__PURE__ */ Context.GenericTag<Manual>("effect-networking/Connectivity/Manual")

/** A state that only `set` changes: for tests, for a source of your own, or to be always online. */
export const layerManual = (options?: {
  /** The state at the start. Default: true. */
  readonly online?: boolean | undefined
}): Layer.Layer<Connectivity | Manual> =>
  Layer.effectContext(
    Effect.map(makeConnectivity(options?.online ?? true), ([service, set]) =>
      Context.add(Context.make(Connectivity, service), Manual, { set })
    )
  )

/** Changes the state of `layerManual`. */
export const set = (online: boolean): Effect.Effect<void, never, Manual> =>
  Effect.flatMap(Manual, (manual) => manual.set(online))

/** The options of the middleware. */
export interface Options {
  /** Whether a call waits for the connection, or fails at once with `Offline`. Default: `"wait"`. */
  readonly whenOffline?: "wait" | "fail" | undefined
  /** The most calls that wait. A further one fails with `Overloaded`. Default: 1,000. */
  readonly maxQueue?: number | undefined
}

/** Keeps a client from spending its retries while there is no connection. */
export const middleware = (options: Options = {}): Middleware.Middleware<Connectivity> =>
  Middleware.scoped(() =>
    Effect.gen(function* () {
      const { maxQueue = 1000, whenOffline = "wait" } = options
      yield* checkOptions(() => {
        count("maxQueue", maxQueue)
        oneOf("whenOffline", whenOffline, ["wait", "fail"])
      })
      const service = yield* Connectivity
      return { attempt: whenOffline === "fail" ? failing(service) : yield* waiting(service, maxQueue) }
    })
  )
