import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Schedule, Schema, Stream } from "effect"
import { Decoder, Endpoint, GraphQL, Limit } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, stubbed } from "../../support/movies.js"

const get = Endpoint.get("/x")
const post = Endpoint.post("/x")

/** The time of each request that `run` makes. The last reply repeats, and the backoff is 100 ms. */
const timesOf = (endpoint, replies, retry = {}, run = Movies.call(endpoint), client = {}) => {
  const times = []
  const answer = () => Effect.map(Clock.currentTimeMillis, (now) => replies[times.push(now) - 1] ?? replies.at(-1))
  return elapsing(Effect.either(run)).pipe(
    Effect.as(times),
    stubbed([Stub.on(endpoint, answer)], { retry: { schedule: Schedule.spaced(100), times: 2, ...retry }, ...client })
  )
}
const sends = (name, effect, expected) =>
  it.effect(name, () => Effect.map(effect, (times) => expect(times).toEqual(expected)))

const date = "Tue, 14 Nov 2023 22:13:20 GMT"
const limited = (headers, status = 429) => [Stub.status(status, { headers: { date, ...headers } }), Stub.status(200)]

describe("the server's wait", () => {
  for (const headers of [
    { "x-ratelimit-reset": "1700000002" },
    { "x-ratelimit-reset": "1700000002000" },
    { "x-ratelimit-reset": "2", "x-ratelimit-remaining": "0" },
    { "x-rate-limit-reset": "1700000002" },
    { "ratelimit-reset": "2" },
    { ratelimit: '"day";r=5;t=50, "burst";r=0;t=2' },
    { ratelimit: "limit=10, remaining=0, reset=2" },
    { "retry-after-ms": "2000", "retry-after": "3" },
    { "x-ms-retry-after-ms": "2000" },
    { "retry-after": "2", "x-ratelimit-reset": "50" },
    { "x-ratelimit-reset-after": "2.000", "x-ratelimit-reset": "1700000009.5", "x-ratelimit-remaining": "0" },
    {
      "x-ratelimit-reset-requests": "1s1000ms",
      "x-ratelimit-remaining-requests": "0",
      "x-ratelimit-reset-tokens": "6m0s",
      "x-ratelimit-remaining-tokens": "9"
    },
    {
      "anthropic-ratelimit-input-tokens-reset": "2023-11-14T22:13:22Z",
      "anthropic-ratelimit-input-tokens-remaining": "0"
    }
  ]) {
    sends(`is 2 s for ${JSON.stringify(headers)}`, timesOf(get, limited(headers)), [0, 2000])
    const twice = Effect.zipRight(Effect.ignore(Movies.call(get)), Movies.call(get))
    const middleware = [Limit.rate(100, "1 second")]
    sends(
      `pauses a limit for ${JSON.stringify(headers)}`,
      timesOf(get, limited(headers), { times: 0 }, twice, { middleware }),
      [0, 2000]
    )
  }
  for (const [headers, status] of [
    [{ "x-ratelimit-reset": "30", "x-ratelimit-remaining": "0" }, 503],
    [{ "x-ratelimit-reset": "30", "x-ratelimit-remaining": "7" }, 429],
    [{ "x-ratelimit-reset": "3600" }, 429],
    [{ "x-ratelimit-reset": "1600000000" }, 429],
    [{ "x-ratelimit-reset": "soon", "retry-after-ms": "-1" }, 429],
    [{ "x-ratelimit-reset-tokens": "6m0s", "x-ratelimit-remaining-tokens": "0" }, 429]
  ] as const) {
    sends(
      `is left to the backoff for a ${status} with ${JSON.stringify(headers)}`,
      timesOf(get, limited(headers, status)),
      [0, 100]
    )
  }
  sends(
    "ends the call where nothing is left for an hour",
    timesOf(get, limited({ "x-ratelimit-reset": "3600", "x-ratelimit-remaining": "0" })),
    [0]
  )
})

describe("anyMethodStatuses", () => {
  const retry = { anyMethodStatuses: [429] }
  sends("is off by default", timesOf(post, limited({})), [0])
  sends("resends a POST", timesOf(post, limited({}), retry), [0, 100])
  sends("resends it for no other status", timesOf(post, limited({}, 503), retry), [0])
  it.effect("does not resend a POST that was answered with a 303", () =>
    elapsing(Effect.flip(Movies.call(post))).pipe(
      Effect.zipRight(Stub.requests),
      Effect.map((sent) => expect(sent.map(({ method }) => method)).toEqual(["POST", "GET"])),
      stubbed([Stub.on(post, Stub.status(303, { headers: { location: "/x" } })), Stub.on(get, Stub.status(429))], {
        retry
      })
    )
  )
})

describe("when", () => {
  const spent = limited({ "x-ratelimit-reset": "2", "x-ratelimit-remaining": "0" }, 403)
  const retry = { when: ({ headers }) => headers["x-ratelimit-remaining"] === "0" }
  sends("retries a 403 at its reset", timesOf(get, spent, retry), [0, 2000])
  sends("does not resend a POST", timesOf(post, spent, retry), [0])
  const throttled = { when: ({ body }) => JSON.parse(new TextDecoder().decode(body)).errors[0].message === "Throttled" }
  const query = GraphQL.query("{ a }", { data: Schema.Struct({ a: Schema.Number }) })
  const replies = [Stub.raw('{"errors":[{"message":"Throttled"}]}'), Stub.ok({ a: 1 })]
  sends("retries a throttled query, and takes a throw for no", timesOf(query, replies, throttled), [0, 100])
  const bytes = Endpoint.get("/x", { success: Decoder.bytes })
  const drain = Stream.runDrain(Movies.stream(bytes))
  sends("retries a stream", timesOf(bytes, limited({ "x-ratelimit-remaining": "0" }, 200), retry, drain), [0, 100])
})
