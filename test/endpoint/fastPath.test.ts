import { expect, it } from "@effect/vitest"
import { Effect, Either, Equal, FastCheck as fc, Hash, Schema } from "effect"
import { Endpoint, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, stubbed } from "../support/movies.js"
import { anySchema, calls, sampleOf, show } from "./anySchema.js"

/** Drops, adds, reorders and replaces parts of a value, each now and then. */
const disturb = (value, next) => {
  if (next() % 25 === 0) return [null, "a", " 2", 1.5, [], {}][next() % 6]
  if (Array.isArray(value)) return value.map((item) => disturb(item, next))
  if (typeof value !== "object" || value === null || Object.getPrototypeOf(value) !== Object.prototype) return value
  const entries = Object.entries(value)
    .filter(() => next() % 15 !== 0)
    .map(([name, item]) => [name, disturb(item, next)])
  if (next() % 4 === 0) entries.splice(next() % 4, 0, [next() % 3 === 0 ? "__proto__" : "extra", next() % 2 || {}])
  return Object.fromEntries(next() % 4 === 0 ? entries.reverse() : entries)
}

/** The outcome of an effect, and the calls of the schema's own code on the way. */
const observe = async (effect) => {
  calls.length = 0
  return { outcome: await Effect.runPromise(Effect.either(Effect.suspend(effect))), calls: calls.splice(0) }
}

/** The fast path leaves all that is under parse options to Effect. */
const slow = (schema) => Schema.suspend(() => schema).annotations({ parseOptions: {} })

const receive = (success, text) => {
  const endpoint = Endpoint.get("/x", { success })
  return Movies.call(endpoint).pipe(stubbed([Stub.on(endpoint, Stub.raw(text))]))
}

/** The text of the body that goes out. The middleware stops the call, since a stub would run the schema too. */
const send = (body, value) => {
  const stop = Middleware.make("call", (request) => Effect.die(new TextDecoder().decode(request.body)))
  return Movies.call(Endpoint.post("/x", { body }), { body: value }).pipe(
    Effect.catchAllDefect(Effect.succeed),
    stubbed([], { middleware: [stop] })
  )
}

const forAnySchema = async (seed, check) => {
  const outcomes = { Left: 0, Right: 0 }
  await fc.assert(
    fc.asyncProperty(anySchema, fc.infiniteStream(fc.noBias(fc.nat(9999))), async (schema, noise) => {
      // The test runner's own messages wait for a turn of the event loop.
      await new Promise(setImmediate)
      for (let run = 0; run < 3; run++) outcomes[await check(schema, () => noise.next().value)]++
    }),
    { seed, numRuns: 150, errorWithCause: true, endOnFailure: true }
  )
  expect(Math.min(outcomes.Left, outcomes.Right)).toBeGreaterThan(40)
}

it(
  "decodes any JSON by any schema as Effect does: values, classes, key order, failures and calls",
  () =>
    forAnySchema(3, async (schema, next) => {
      const text = JSON.stringify(disturb(sampleOf(schema.ast, next), next)) ?? "null"
      const ours = await observe(() => receive(schema, text))
      const effects = await observe(() => Schema.decodeUnknown(schema)(JSON.parse(text)))
      expect(ours.calls).toEqual(effects.calls)
      expect(ours.outcome._tag).toBe(effects.outcome._tag)
      if (ours.outcome._tag === "Right") expect(show(ours.outcome.right)).toBe(show(effects.outcome.right))
      else
        expect(ours.outcome.left.message).toBe((await observe(() => receive(slow(schema), text))).outcome.left.message)
      return ours.outcome._tag
    }),
  120_000
)

it(
  "encodes any value by any schema as Effect does, and leaves the value as it was",
  () =>
    forAnySchema(4, async (schema, next) => {
      const decoded = await observe(() => Schema.decodeUnknown(schema)(sampleOf(schema.ast, next)))
      if (decoded.outcome._tag === "Left") return "skipped"
      const value = disturb(decoded.outcome.right, next)
      const before = show(value)
      const ours = await observe(() => send(schema, value))
      expect(show(value)).toBe(before)
      const effects = await observe(() => Schema.encodeUnknown(schema)(value))
      expect(ours.calls).toEqual(effects.calls)
      const expected =
        effects.outcome._tag === "Right" ? send(Schema.Unknown, effects.outcome.right) : send(slow(schema), value)
      const printed = ({ outcome }) => Either.merge(Either.mapLeft(outcome, ({ message }) => message))
      expect(printed(ours)).toBe(printed(await observe(() => expected)))
      return ours.outcome._tag
    }),
  120_000
)

it.effect("gives instances with their getters, which equal and hash as made ones do", () =>
  Effect.gen(function* () {
    class Named extends Schema.TaggedClass<Named>()("Named", { first: Schema.String }) {}
    class Person extends Named.extend<Person>("Person")({ last: Schema.String }) {
      get name() {
        return `${this.first} ${this.last}`
      }
    }
    const person = yield* receive(Person, '{"last":"B","_tag":"Named","first":"A","more":1}')
    const made = new Person({ first: "A", last: "B" })
    expect(person).toBeInstanceOf(Person)
    expect(person.name).toBe("A B")
    expect(Equal.equals(person, made)).toBe(true)
    expect(Hash.hash(person)).toBe(Hash.hash(made))
  })
)

it.effect("runs a schema's code once where it throws, and where it makes a call of its own", () =>
  Effect.gen(function* () {
    const seen = []
    const Item = Schema.transform(Schema.String, Schema.String, {
      decode: (text) => {
        seen.push(text)
        if (text === "throw") throw new Error("thrown")
        return text === "outer" ? Effect.runSync(receive(Item, '"inner"')) : text
      },
      encode: (text) => text
    })
    const bad = yield* Effect.flip(receive(Schema.Array(Item), '["a","outer","b",1]'))
    expect(bad.path).toEqual([3])
    const thrown = yield* Effect.flip(receive(Schema.Array(Item), '["c","throw"]'))
    expect(thrown.message).toContain("thrown")
    expect(seen).toEqual(["a", "outer", "inner", "b", "c", "throw"])
  })
)
