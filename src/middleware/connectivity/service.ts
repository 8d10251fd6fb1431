/** The `Connectivity` service, and the state that all its Layers are built on. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Broadcast } from "../../internal/broadcast.js"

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
  Effect.sync(() => {
    const state = new Broadcast(online, 16)
    return [
      { online: state.get, changes: Stream.changes(state.changes) },
      (now) => Effect.sync(() => state.publish(now))
    ]
  })
