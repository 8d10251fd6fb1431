/** Lets a transport say what it can do beyond `fetch`, so that a call which needs more is refused before it is sent. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Abilities, CurrentExchange } from "./currentExchange.js"

const Key: unique symbol = Symbol.for("effect-networking/Abilities")

/** The abilities of a transport that has no wrapper. */
export const abilitiesOf = (client: HttpClient.HttpClient): Abilities | undefined =>
  (client as { readonly [Key]?: Abilities })[Key]

/** A combinator makes a new client without the key. It keeps the step that prepares a request, so that tells too. */
export const withAbilities = (client: HttpClient.HttpClient, abilities: Abilities): HttpClient.HttpClient => {
  const telling = HttpClient.mapRequestEffect(client, (request) =>
    Effect.contextWith((context: Context.Context<never>) => {
      const exchange = Context.getOption(context, CurrentExchange)
      if (exchange._tag === "Some") exchange.value.abilities = abilities
      return request
    })
  )
  return Object.assign(telling, { [Key]: abilities })
}
