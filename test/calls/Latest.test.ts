import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Cause, Data, Effect, Exit, FastCheck, Layer, Option, Redacted, Stream, TestClock } from "effect"
import { Latest } from "effect-networking"
import { elapsing, getMovie, movie, Movies } from "../support/movies.js"
import { hang, json, script, serve } from "../support/server.js"

/** Each input comes so many milliseconds after the one before. */
const typed = (...inputs) =>
  Stream.mapEffect(Stream.fromIterable(inputs), ([wait, input]) => Effect.delay(Effect.succeed(input), wait))
const collect = (stream) => Effect.map(Stream.runCollect(stream), (all) => [...all])
const shown = (stream) => elapsing(collect(Stream.map(stream, (state) => `${state._tag} ${state.input}`)))
const after = (millis) => (input) => Effect.delay(Effect.succeed(input), millis)

describe("Latest.states", () => {
  it.effect("loads an input once it has been the latest for 300 ms, and ends after the last result", () =>
    Effect.gen(function* () {
      const states = Latest.states(typed([0, "a"], [299, "b"], [301, "c"]), after(1000))
      expect(yield* shown(states)).toEqual(["Loading b", "Loading c", "Success c"])
      expect(yield* shown(Latest.states(Stream.empty, after(1)))).toEqual([])
    })
  )

  it.effect("keeps the previous value through loading and failure, and tries a failed input again", () =>
    Effect.gen(function* () {
      const results = [Effect.succeed(1), Effect.fail("down"), Effect.succeed(2)]
      const inputs = typed([0, "a"], [500, "b"], [500, "b"], [500, "b"])
      const previous = Option.some(1)
      expect(yield* elapsing(collect(Latest.states(inputs, () => results.shift())))).toEqual([
        { _tag: "Loading", input: "a", previous: Option.none() },
        { _tag: "Success", input: "a", value: 1 },
        { _tag: "Loading", input: "b", previous },
        { _tag: "Failure", input: "b", error: "down", previous },
        { _tag: "Loading", input: "b", previous },
        { _tag: "Success", input: "b", value: 2 }
      ])
    })
  )

  it.effect("lets a call run on where an edit is undone within the debounce", () =>
    Effect.gen(function* () {
      const states = Latest.states(typed([0, "a"], [400, "ab"], [100, "a"]), after(1000))
      expect(yield* shown(states)).toEqual(["Loading a", "Success a"])
    })
  )

  const cyclic = () => ((value) => Object.assign(value, { value }))({})
  it.effect.each(
    [
      [{ q: "a", tags: [1, { b: new Date(1) }] }, { tags: [1, { b: new Date(1) }], q: "a" }, 1],
      [Data.struct({ tags: new Set([1]) }), Data.struct({ tags: new Set([1]) }), 1],
      [cyclic(), cyclic(), 1],
      [NaN, NaN, 1],
      [{ tags: [1] }, { tags: [2] }, 2],
      [new Map([[1, 1]]), new Map([[1, 2]]), 2],
      [new Blob(["a"]), new Blob(["b"]), 2],
      [Redacted.make("a"), Redacted.make("b"), 2],
      [[], {}, 2],
      ["a", "A", 1, (a, b) => a.toLowerCase() === b.toLowerCase()]
    ].map(([first, second, calls, equals]) => () => ({ first, second, calls, equals }))
  )("tells a repeat by its structure (%#)", (given) =>
    Effect.gen(function* () {
      const { calls, equals, first, second } = given()
      const states = Latest.states(typed([0, first], [500, second]), Effect.succeed, { equals })
      expect(yield* elapsing(collect(states))).toHaveLength(calls * 2)
    })
  )

  it.effect("never gives the answer of an old call that cannot be interrupted", () =>
    Effect.gen(function* () {
      const load = (input) => Effect.uninterruptible(after(input === "a" ? 5000 : 1)(input))
      expect(yield* shown(Latest.states(typed([0, "a"], [500, "b"], [500, "c"]), load))).not.toContain("Success a")
    })
  )

  const bug = () => {
    throw "bug"
  }
  it.effect.each([
    { load: () => Effect.die("bug") },
    { load: bug },
    { load: () => Effect.ensuring(Effect.fail("down"), Effect.die("bug")) },
    { load: () => Effect.onInterrupt(Effect.never, () => Effect.die("bug")) },
    { load: Effect.succeed, equals: bug }
  ])("dies with a defect, while inputs go on (%#)", ({ equals, load }) =>
    Effect.gen(function* () {
      const inputs = Stream.concat(typed([0, "a"], [500, "b"]), Stream.never)
      const exit = yield* Effect.exit(shown(Latest.states(inputs, load, { equals })))
      expect(Cause.dieOption(exit.cause)).toEqual(Option.some("bug"))
    })
  )

  it.effect("ends where a call interrupts itself, and fails where the inputs do", () =>
    Effect.gen(function* () {
      const stuck = Latest.states(Stream.concat(Stream.make("a"), Stream.never), () => Effect.interrupt)
      expect(Exit.isInterrupted(yield* Effect.exit(shown(stuck)))).toBe(true)
      expect(yield* Effect.flip(shown(Latest.states(Stream.fail("gone"), after(1))))).toBe("gone")
    })
  )

  it.effect.each([{ debounce: -1 }, { equals: true }])("names the bad option in %j", (options) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(shown(Latest.states(Stream.make("a"), after(1), options)))
      expect(error).toMatchObject({
        reason: "InvalidRequest",
        message: expect.stringContaining(Object.keys(options)[0])
      })
    })
  )

  it.scoped("keeps few states for a consumer that does not pull, and still gives the last result", () =>
    Effect.gen(function* () {
      const inputs = typed(...Array.from({ length: 100 }, (_, index) => [1, index]))
      const pull = yield* Stream.toPull(Latest.states(inputs, Effect.succeed, { debounce: 0 }))
      yield* elapsing(pull)
      yield* TestClock.adjust("1 minute")
      const rest = yield* collect(Stream.repeatEffectChunkOption(pull))
      expect(rest.length).toBeLessThan(25)
      expect(rest.at(-1)).toEqual({ _tag: "Success", input: 99, value: 99 })
    })
  )

  // Inputs come at multiples of 10 ms, calls start 25 ms later and end off both, so no two events tie.
  const event = FastCheck.record({
    wait: FastCheck.nat(8),
    input: FastCheck.nat(2),
    takes: FastCheck.nat(12),
    fails: FastCheck.boolean()
  })
  it.effect.prop(
    "gives the states of a plain model for any timing",
    [FastCheck.array(event, { maxLength: 10 })],
    ([events]) =>
      Effect.gen(function* () {
        const expected = []
        let now = 0
        let running
        const finish = () => running && expected.push(`${running.fails ? "Failure" : "Success"} ${running.input}`)
        events.forEach((one, index) => {
          now += one.wait * 10
          if (events[index + 1]?.wait * 10 < 25) return
          const ended = running?.endsAt < now + 25
          if (running?.input === one.input && !(ended && running.fails)) return
          if (ended) finish()
          running = { ...one, endsAt: now + 25 + one.takes * 10 + 2 }
          expected.push(`Loading ${one.input}`)
        })
        finish()

        const load = ({ fails, takes }) => Effect.delay(fails ? Effect.fail("down") : Effect.void, takes * 10 + 2)
        const inputs = typed(...events.map((one) => [one.wait * 10, one]))
        const states = Latest.states(inputs, load, { debounce: 25, equals: (a, b) => a.input === b.input })
        expect(yield* shown(Stream.map(states, (state) => ({ ...state, input: state.input.input })))).toEqual(expected)
      }),
    { fastCheck: { seed: 6, numRuns: 40 } }
  )

  it.scopedLive("aborts a request on its socket for a newer input, and when the Stream stops", () =>
    Effect.gen(function* () {
      const server = yield* serve(script(hang, json(movie), hang))
      const seen = (requests, pending) =>
        server.until(() => server.requests.length === requests && server.counts.pending === pending)
      const inputs = Stream.mapEffect(Stream.make([0, 0], [1, 1]), ([requests, pending]) =>
        Effect.as(seen(requests, pending), requests)
      )
      const states = (ids) => Latest.states(ids, (id) => Movies.call(getMovie, { params: { id } }), { debounce: 0 })
      yield* Effect.gen(function* () {
        expect((yield* collect(states(inputs))).map((state) => state._tag)).toEqual(["Loading", "Loading", "Success"])
        yield* seen(2, 0)
        yield* Effect.race(Stream.runDrain(states(Stream.make(3))), seen(3, 1))
        yield* seen(3, 0)
      }).pipe(Effect.provide(Movies.layer({ baseUrl: server.url }).pipe(Layer.provide(FetchHttpClient.layer))))
    })
  )
})
