import { expect } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, sentCount, stubbed } from "../support/movies.js"

export const anyFields = Schema.Record({ key: Schema.String, value: Schema.Unknown })

/** The request that one call sends. */
export const sent = (endpoint, input?, client?, call?) =>
  Movies.call(endpoint, input, call).pipe(
    Effect.zipRight(Stub.requests),
    Effect.map(([request]) => request),
    stubbed([Stub.on(endpoint, Stub.status(204))], client)
  )

/** The message with which a call is refused before anything is sent. */
export const refusal = (endpoint, input?, client?, call?) =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(Movies.call(endpoint, input, call))
    expect(error).toMatchObject({ _tag: "LoadingError", reason: "InvalidRequest" })
    expect(yield* sentCount).toBe(0)
    return error.message
  }).pipe(stubbed([], client))

/** The input that a stub of the endpoint reads back from a URL. */
export const readBack = (endpoint, url) =>
  Effect.suspend(() => {
    let seen
    return Movies.call(Endpoint.link("GET"), { url }).pipe(
      stubbed([Stub.on(endpoint, (input) => ((seen = input), Stub.status(204)))]),
      Effect.map(() => seen)
    )
  })
