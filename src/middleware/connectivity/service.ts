import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import { makeSignal } from "./signal.js"

/** Whether the network can be reached. */
export interface Connectivity {
  /** The state as last seen. */
  readonly online: Effect.Effect<boolean>
  /** The present state, then each change. A listener that falls 16 behind skips the oldest. */
  readonly changes: Stream.Stream<boolean>
  /** Looks again, where the state can lag, and gives it. Run after a try has failed. */
  readonly check?: Effect.Effect<boolean> | undefined
}

/** The service. */
export const Connectivity: Context.Tag<Connectivity, Connectivity> = /* @__PURE__ */ Context.GenericTag<Connectivity>(
  "effect-networking/Connectivity"
)

export type SetOnline = (online: boolean) => Effect.Effect<void>

export const makeConnectivity = (online: boolean): Effect.Effect<readonly [Connectivity, SetOnline]> =>
  Effect.map(makeSignal(online, 16), ({ changes, get, set }) => [{ online: get, changes }, set])
