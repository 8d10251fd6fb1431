import * as Effect from "effect/Effect"
import type { Caller } from "./caller.js"

const CallerKey: unique symbol = Symbol.for("effect-networking/Caller")

/** Lets what is built from calls reach below a client's public methods. */
export const withCaller = <Client extends object>(caller: Caller, client: Client): Client =>
  Object.assign(client, { [CallerKey]: caller })

/** The `Caller` of a client, given as its tag or as its service. The tag's requirement is in the public signatures. */
export const callerOf = (client: object): Effect.Effect<Caller> =>
  Effect.flatMap(Effect.isEffect(client) ? (client as Effect.Effect<object>) : Effect.succeed(client), (service) =>
    CallerKey in service
      ? Effect.succeed(service[CallerKey] as Caller)
      : Effect.dieMessage("This needs a client that `layer` built. In a test, keep it and provide Stub.layer below it.")
  )
