import { expect, it } from "@effect/vitest"
import { Arbitrary, Effect, Either, FastCheck as fc, Schema } from "effect"
import { Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { inspect } from "node:util"
import { Movies, stubbed } from "../support/movies.js"

class Point extends Schema.Class<Point>("Point")({ a: Schema.Int }) {}

const leaves = [
  Schema.String,
  Schema.JsonNumber,
  Schema.Int,
  Schema.Boolean,
  Schema.Null,
  Schema.Literal("a", 1),
  Schema.NonEmptyString.pipe(Schema.brand("Name")),
  Schema.NumberFromString,
  Schema.Trim,
  Point,
  Schema.Struct({}),
  Schema.Int.annotations({ decodingFallback: () => Either.right(7) }),
  Schema.transformOrFail(Schema.String, Schema.String, {
    decode: (text) => Effect.sync(() => `${text}!`),
    encode: Either.right
  })
]

const key = fc.constantFrom("a", "b", "c", "1", "length")
const { schema } = fc.letrec((tie) => {
  const field = fc.tuple(
    tie("schema"),
    fc.constantFrom(
      (s) => s,
      (s) => s,
      Schema.optional,
      (s) => Schema.optionalWith(s, { exact: true })
    )
  )
  const struct = fc
    .dictionary(
      key,
      field.map(([s, wrap]) => wrap(s)),
      { minKeys: 1, maxKeys: 4 }
    )
    .map((fields) => Schema.Struct(fields))
  return {
    schema: fc.oneof(
      { maxDepth: 3, depthSize: "xlarge" },
      fc.constantFrom(...leaves),
      { weight: 4, arbitrary: struct },
      struct.map((s) => s.annotations({ parseOptions: { onExcessProperty: "preserve" } })),
      tie("schema").map((s) => Schema.Array(s)),
      tie("schema").map((s) => Schema.Array(s).pipe(Schema.maxItems(2))),
      tie("schema").map((s) => Schema.Tuple(s, Schema.String)),
      tie("schema").map((value) => Schema.Record({ key: Schema.Literal("a", "b"), value })),
      fc.tuple(tie("schema"), tie("schema")).map((members) => Schema.Union(...members))
    )
  }
})

/** Drops, adds, reorders and replaces parts of a value, each now and then. */
const disturb = (value, next) => {
  if (next() % 25 === 0) return [null, "a", " 2", 1.5, [], {}][next() % 6]
  if (Array.isArray(value)) return value.map((item) => disturb(item, next))
  if (typeof value !== "object" || value === null) return value
  const entries = Object.entries(value)
    .filter(() => next() % 15 !== 0)
    .map(([name, item]) => [name, disturb(item, next)])
  if (next() % 4 === 0) entries.splice(next() % 4, 0, ["extra", 1])
  return Object.fromEntries(next() % 4 === 0 ? entries.reverse() : entries)
}

it("decodes any JSON by any schema exactly as Effect does, key order included", async () => {
  const outcomes = { Left: 0, Right: 0 }
  await fc.assert(
    fc.asyncProperty(schema, fc.integer(), fc.infiniteStream(fc.noBias(fc.nat(9999))), async (success, seed, noise) => {
      const endpoint = Endpoint.get("/x", { success })
      for (const sample of fc.sample(Arbitrary.make(Schema.encodedBoundSchema(success)), { seed, numRuns: 4 })) {
        const text = JSON.stringify(disturb(sample, () => noise.next().value)) ?? "null"
        const ours = await Effect.runPromise(
          Effect.either(Movies.call(endpoint)).pipe(stubbed([Stub.on(endpoint, Stub.raw(text))]))
        )
        const effects = await Effect.runPromise(Effect.either(Schema.decodeUnknown(success)(JSON.parse(text))))
        expect(ours._tag).toBe(effects._tag)
        if (ours._tag === "Right")
          expect(inspect(ours.right, { depth: 20 })).toBe(inspect(effects.right, { depth: 20 }))
        outcomes[ours._tag]++
      }
    }),
    { seed: 3, numRuns: 400 }
  )
  expect(Math.min(outcomes.Left, outcomes.Right)).toBeGreaterThan(150)
})
