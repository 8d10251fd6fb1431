import { expect, it } from "@effect/vitest"
import { Effect, Option, Schema } from "effect"
import { GraphQL } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, stubbed } from "../support/movies.js"
import { drain } from "../support/streams.js"

const schemas = {
  data: Schema.Struct({ n: Schema.Int }),
  extensions: Schema.UndefinedOr(Schema.Struct({ cost: Schema.Int }))
}
const result = { data: { n: 1 }, extensions: { cost: 3 } }

it.effect("a query gives its extensions, and so does its failure", () => {
  const query = GraphQL.query("{ n }", schemas)
  const failure = { errors: [{ message: "Throttled" }], extensions: { cost: 9 } }
  const replies = [
    Stub.raw(JSON.stringify(result)),
    Stub.ok(result),
    Stub.raw('{"data":{"n":1}}'),
    Stub.error(200, failure)
  ]
  return Effect.gen(function* () {
    expect(yield* Effect.replicateEffect(Movies.call(query), 3)).toEqual([result, result, { data: { n: 1 } }])
    expect((yield* Effect.flip(Movies.call(query))).body).toEqual(Option.some(failure))
  }).pipe(stubbed([Stub.on(query, replies)]))
})

it.effect("each result of a subscription has its extensions", () => {
  const subscription = GraphQL.subscription("subscription { n }", schemas)
  return Effect.map(drain(Movies.stream(subscription)), (all) => expect(all).toEqual({ items: [result] })).pipe(
    stubbed([Stub.on(subscription, Stub.ok([result]))])
  )
})
