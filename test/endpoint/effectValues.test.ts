import { expect, it } from "@effect/vitest"
import { BigDecimal, DateTime, Duration, Effect, Option, Schema } from "effect"
import { Body, Endpoint } from "effect-networking"
import { anyFields, refusal, sent } from "./sending.js"

const search = Endpoint.get("/search", { query: anyFields })
const submit = Endpoint.post("/search", { body: Body.form(anyFields) })

it.effect.each([Duration.seconds(3), BigDecimal.fromBigInt(3n), Option.some(3)])(
  "refuses %s in a query or a form, where no schema has encoded it",
  (value) =>
    Effect.gen(function* () {
      expect(yield* refusal(search, { query: { value } })).toContain("query.value: has no form on the wire")
      expect(yield* refusal(submit, { body: { a: [value] } })).toContain("body.a[0]: has no form on the wire")
    })
)

it.effect("sends dates as ISO text, and other objects as their toJSON gives them", () =>
  Effect.gen(function* () {
    const query = { a: new Date(0), b: DateTime.unsafeMake(0), c: { toJSON: () => ({ _id: "Duration" }) } }
    const { url } = yield* sent(search, { query })
    const epoch = "1970-01-01T00:00:00.000Z"
    expect(Object.fromEntries(new URL(url).searchParams)).toEqual({ a: epoch, b: epoch, "c[_id]": "Duration" })
  })
)

it.effect("writes a Duration in JSON as JSON.stringify does", () =>
  Effect.gen(function* () {
    const body = { took: Duration.seconds(3) }
    expect((yield* sent(Endpoint.post("/logs", { body: anyFields }), { body })).text).toBe(JSON.stringify(body))
  })
)

it.effect("says that a date is invalid", () =>
  Effect.gen(function* () {
    const since = Endpoint.get("/search", { query: Schema.Struct({ start: Schema.Date }) })
    expect(yield* refusal(since, { query: { start: new Date(NaN) } })).toMatch(/query.start: .*got an invalid date$/)
  })
)
