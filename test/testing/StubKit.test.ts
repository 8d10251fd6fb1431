import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { addMovie, fetchMovie, getMovie, movie, Movies, renew, stubbed } from "../support/movies.js"
import { json, serve } from "../support/server.js"
import { death, transports } from "./transports.js"

const sampled = (success, seed, options) => {
  const endpoint = Endpoint.get("/sample", { success, ...options })
  return Movies.call(endpoint).pipe(stubbed([Stub.on(endpoint, Stub.sample({ seed }))]))
}

class Author extends Schema.Class("Author")({
  id: Schema.UUID,
  email: Schema.String,
  name: Schema.NonEmptyTrimmedString
}) {}
const Tree = Schema.Struct({
  children: Schema.Array(Schema.suspend(() => Tree)),
  next: Schema.NullOr(Schema.suspend(() => Tree))
})
const Rich = Schema.Struct({
  author: Author,
  rating: Schema.Number.pipe(Schema.between(0, 1)),
  year: Schema.Int.pipe(Schema.between(1900, 2030)),
  debt: Schema.Int.pipe(Schema.negative()),
  even: Schema.Int.pipe(Schema.filter((value) => value % 2 === 0)),
  when: Schema.Date,
  utc: Schema.DateTimeUtc,
  count: Schema.NumberFromString,
  big: Schema.BigInt,
  site: Schema.URL,
  blob: Schema.Uint8ArrayFromBase64,
  code: Schema.String.pipe(Schema.pattern(/^[A-Z]{2}-\d{3}$/)),
  genre: Schema.String.annotations({ examples: ["Drama"] }),
  kind: Schema.Union(Schema.Literal("a", "b"), Schema.TemplateLiteral("x-", Schema.Number)),
  tags: Schema.Array(Schema.Lowercase).pipe(Schema.minItems(6)),
  pair: Schema.Tuple(Schema.Boolean, Schema.OptionFromNullOr(Schema.Int)),
  scores: Schema.Record({ key: Schema.String, value: Schema.Int }),
  nested: Schema.parseJson(Schema.Struct({ id: Schema.Int })),
  secret: Schema.Redacted(Schema.String),
  renamed: Schema.optionalWith(Schema.String, { default: () => "" }).pipe(Schema.fromKey("re_named")),
  tree: Tree
})

it.effect("samples fit their schema and envelope, are readable, and follow the seed", () =>
  Effect.gen(function* () {
    for (let seed = 0; seed < 20; seed++) {
      const value = yield* sampled(Rich, seed, { envelope: { at: "data" } })
      expect(Schema.is(Rich)(value)).toBe(true)
      expect(value).toMatchObject({ genre: "Drama", author: { email: expect.stringMatching(/@example\.com$/) } })
      expect(value.author.name).toMatch(/^[A-Z][a-z]+ [a-z]+$/)
      expect([value.when.getUTCFullYear(), Number.isInteger(value.count)]).toEqual([2024, true])
    }
    expect(yield* sampled(Author, 1)).toEqual(yield* sampled(Author, 1))
    expect(yield* sampled(Author, 1)).not.toEqual(yield* sampled(Author, 2))
    expect(yield* sampled(Decoder.text)).toMatch(/^\w+ \w+$/)
  })
)

it.effect("a schema that no sample fits dies, and names the field", () =>
  Effect.map(death(sampled(Schema.Struct({ odd: Schema.String.pipe(Schema.filter(() => false)) }))), (message) =>
    expect(message).toBe(
      "Stub.sample for GET /sample: odd: no sample fits its schema; give it an `examples` annotation"
    )
  )
)

it.effect("assertUsed names the routes that were not used up", () =>
  Effect.gen(function* () {
    yield* fetchMovie
    expect(yield* death(Stub.assertUsed)).toBe(
      "Unused stubs:\n  GET /movie/:id (1 of 2 replies used)\n  POST /auth/refresh (never called)"
    )
    yield* Effect.all([fetchMovie, Movies.call(renew, { body: { refreshToken: "r" } })])
    yield* Stub.assertUsed
  }).pipe(stubbed([Stub.on(getMovie, [Stub.ok(movie), Stub.ok(movie)]), Stub.on(renew, Stub.sample())]))
)

describe.each(transports)("over %s", (_, transport) => {
  it.scopedLive("only the chosen endpoints pass through", () =>
    Effect.gen(function* () {
      const server = yield* serve(json({ id: 1, title: "Real" }))
      const stubs = Layer.provide(
        Stub.layer([Stub.on(getMovie, Stub.ok(movie)), Stub.passThrough(addMovie)]),
        transport
      )
      yield* Effect.gen(function* () {
        expect(yield* fetchMovie).toEqual(movie)
        expect(yield* Movies.call(addMovie, { body: movie })).toEqual({ id: 1, title: "Real" })
        expect(yield* death(Movies.call(Endpoint.get("/other")))).toContain("No stub matches")
        yield* Stub.assertUsed
      }).pipe(Effect.provide(Layer.provideMerge(Movies.layer({ baseUrl: server.url }), stubs)))
      expect(server.requests.map(({ body }) => JSON.parse(body))).toEqual([movie])
    })
  )
})
