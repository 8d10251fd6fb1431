import { expect, it } from "@effect/vitest"
import { Clock, Duration, Effect, Fiber, Layer, Option, Redacted, TestClock } from "effect"
import { OAuth2 } from "effect-networking"
import { Cassette, Stub } from "effect-networking/testing"
import { printedForms } from "../../support/printed.js"

class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}

const endpoints = { token: "https://id.example.com/t", deviceAuthorization: "https://id.example.com/d" }
const accounts = Accounts.layer({ endpoints, clientId: "cli", retry: false })
const codes = {
  device_code: "hush-3fA9xK2mQ7zL5vB8nR4t",
  user_code: "WDJB-MJHT",
  verification_uri: "https://id.example.com/go",
  expires_in: 600
}
const json = (value, status = 200, headers = {}) => Stub.raw(JSON.stringify(value), { status, headers })
const says = (error, status = 400) => json({ error }, status)
const pending = says("authorization_pending")
const good = Stub.ok({ access_token: "good" })

/** Gives the answers in turn, the last one for ever, and notes the second of each poll. */
const server = (answers, start = Stub.ok(codes), polls = []) =>
  Stub.layer([
    Stub.on(OAuth2.deviceAuthorizationEndpoint, start),
    Stub.on(OAuth2.tokenEndpoint, () =>
      Effect.map(Clock.currentTimeMillis, (now) => answers[polls.push(now / 1000) - 1] ?? answers.at(-1))
    )
  ])

/** Moves the clock a second at a time, and lets the promises of each poll settle in between. */
const run = (effect) =>
  Effect.gen(function* () {
    const fiber = yield* Effect.fork(effect)
    while (Option.isNone(yield* Fiber.poll(fiber))) {
      yield* Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))
      const [next] = yield* TestClock.sleeps()
      if (next !== undefined) yield* TestClock.adjust(1000)
    }
    return yield* Fiber.join(fiber)
  })
const signIn = Effect.flatMap(Accounts.authorizeDevice({ scope: "repo" }), ({ wait }) => run(wait))
const on = (layer) => Effect.provide(Layer.provideMerge(accounts, layer))

it.effect.each([
  ["waits 5 s by default", {}, [pending, pending], [5, 10, 15]],
  ["keeps to the interval", { interval: "2" }, [pending], [2, 4]],
  ["slows down for good", { interval: 1 }, [says("slow_down"), pending], [1, 7, 13]],
  [
    "reads Google",
    { verification_uri: undefined, verification_url: codes.verification_uri },
    [says("authorization_pending", 428), says("slow_down", 403)],
    [5, 10, 20]
  ],
  ["reads GitHub", {}, [says("authorization_pending", 200), json({ error: "slow_down", interval: 12 })], [5, 10, 22]],
  ["reads GitHub's forms", {}, [Stub.raw("error=authorization_pending")], [5, 10]],
  ["reads Twitch", {}, [json({ status: 400, message: "authorization_pending" }, 400)], [5, 10]],
  ["backs off in an outage", { interval: 1 }, [Stub.status(503), Stub.status(502), pending], [1, 3, 7, 8]],
  ["rides out a broken connection", { interval: 1 }, [Stub.fault(), Stub.fault("refused")], [1, 3, 7]],
  ["obeys Retry-After", { interval: 1 }, [json({}, 429, { "retry-after": "9" })], [1, 10]]
])("%s", ([, start, answers, expected]) => {
  const polls = []
  return Effect.map(signIn, ({ tokens }) => {
    expect(Redacted.value(tokens.accessToken)).toBe("good")
    expect(polls).toEqual(expected)
  }).pipe(on(server([...answers, good], json({ ...codes, ...start }), polls)))
})

it.effect.each([
  ["access_denied", 403, "UnauthorizedError"],
  ["authorization_declined", 400, "UnauthorizedError"],
  ["expired_token", 200, "UnauthorizedError"],
  ["invalid_grant", 400, "ApiError"]
])("ends on %s, and prints no device code", ([code, status, tag]) =>
  Effect.gen(function* () {
    const device = yield* Accounts.authorizeDevice()
    const error = yield* Effect.flip(run(device.wait))
    expect([error._tag, Option.getOrThrow(error.body).error]).toEqual([tag, code])
    expect(printedForms(error) + printedForms(device)).not.toContain("hush")
    expect(yield* Stub.requests).toHaveLength(2)
  }).pipe(on(server([json({ error: code, error_description: `No ${codes.device_code}` }, status)])))
)

it.effect("stops when the code expires, and names an outage that lasted until then", () => {
  const polls = []
  return Effect.gen(function* () {
    const error = yield* Effect.flip(signIn)
    expect([error.body, error.cause.status]).toEqual([Option.some({ error: "expired_token" }), 503])
    expect([polls, yield* Clock.currentTimeMillis]).toEqual([[5, 10], 12_000])
  }).pipe(on(server([pending, Stub.status(503)], Stub.ok({ ...codes, expires_in: 12 }), polls)))
})

it.effect("spends the code once for all who wait", () =>
  Effect.gen(function* () {
    const { expiresIn, userCode, wait } = yield* Accounts.authorizeDevice()
    expect([userCode, Duration.toSeconds(expiresIn)]).toEqual(["WDJB-MJHT", 600])
    const [one, two] = yield* run(Effect.all([wait, wait], { concurrency: 2 }))
    expect(one).toBe(two)
    expect(yield* Stub.requests).toHaveLength(2)
  }).pipe(on(server([good])))
)

it.effect.each([{ verification_uri: "javascript:1" }, { user_code: "\u001b[2J" }, { device_code: 1 }])(
  "refuses a reply with %j",
  (bad) =>
    Effect.map(Effect.flip(Accounts.authorizeDevice()), (error) => {
      expect(error.message).toContain(Object.keys(bad)[0])
      expect(printedForms(error)).not.toContain("hush")
    }).pipe(on(server([good], json({ ...codes, ...bad }))))
)

it.effect("replays from a cassette that holds no device code", () =>
  Effect.gen(function* () {
    let har = ""
    const recording = Cassette.recordWith((text) => Effect.sync(() => void (har = text)))
    yield* signIn.pipe(on(Layer.provide(recording, server([pending, good]))))
    expect(har).toContain("WDJB-MJHT")
    expect(har).not.toContain("hush")
    expect((yield* signIn.pipe(on(Cassette.fromHar(har)))).tokens.accessToken).toBeDefined()
  })
)
