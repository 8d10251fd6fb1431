import { expect, it } from "@effect/vitest"
import { Cause, Deferred, Effect, Exit, FastCheck as fc, Fiber, Redacted, Schema, TestContext } from "effect"
import { ApiError, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Movies, User, withSession } from "../../support/movies.js"

const whoAmI = Endpoint.get("/me", {
  query: Schema.Struct({ as: Schema.String }),
  success: Schema.String,
  retry: false
})

const step = fc.oneof(
  { weight: 6, arbitrary: fc.constant({ kind: "call" }) },
  { weight: 8, arbitrary: fc.record({ kind: fc.constant("answer"), pick: fc.nat() }) },
  {
    weight: 4,
    arbitrary: fc.record({ kind: fc.constant("renew"), how: fc.constantFrom("ok", "ok", "due", "down", "refuse") })
  },
  { weight: 3, arbitrary: fc.constant({ kind: "revoke" }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("interrupt"), pick: fc.nat() }) },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant("signIn"), due: fc.boolean() }) },
  { weight: 1, arbitrary: fc.constant({ kind: "signOut" }) }
)

/** A server with single-use refresh tokens, whose every answer waits for the test. */
const play = (steps, seen) => {
  const valid = new Set()
  const spent = new Set()
  const violations = []
  const exchanges = []
  const renewals = []
  let issued = 0
  let refreshing = 0
  const issue = (user, due) => {
    const accessToken = `${user}:a${++issued}`
    valid.add(accessToken)
    return { accessToken, refreshToken: `${user}:r${issued}`, expiresIn: due ? 0 : undefined }
  }
  const waitIn = (list) => Effect.flatMap(Deferred.make(), (gate) => (list.push(gate), gate))

  const me = Stub.on(whoAmI, ({ query }, { headers }) => {
    const token = headers.authorization.slice(7)
    if (!token.startsWith(`${query.as}:`)) violations.push(`a call of ${query.as} went out with ${token}`)
    const reply = valid.has(token) ? Stub.ok(token) : Stub.status(401)
    return Effect.as(waitIn(exchanges), reply)
  })

  const refresh = (secret) =>
    Effect.gen(function* () {
      const token = Redacted.value(secret)
      if (++refreshing > 1) violations.push("two refreshes overlap")
      if (spent.has(token)) violations.push(`${token} was spent twice`)
      const how = yield* waitIn(renewals)
      seen.add(how)
      if (how === "down") return yield* Effect.fail("down")
      spent.add(token)
      if (how !== "refuse") return issue(token.split(":")[0], how === "due")
      const response = { status: 400, headers: {}, body: new Uint8Array() }
      return yield* new ApiError({ request: { method: "POST", url: "https://h.test/" }, response })
    }).pipe(Effect.ensuring(Effect.sync(() => refreshing--)))

  const open = (list, pick, value?) =>
    list.length > 0 ? Deferred.succeed(list.splice(pick % list.length, 1)[0], value) : Effect.void

  return Effect.gen(function* () {
    const calls = []
    let user = "nobody"
    let users = 0
    for (const [action, turns] of [[{ kind: "signIn" }, 0], ...steps]) {
      if (action.kind === "call") {
        calls.push(yield* Effect.fork(Effect.suspend(() => Movies.call(whoAmI, { query: { as: user } }))))
      } else if (action.kind === "answer") yield* open(exchanges, action.pick)
      else if (action.kind === "renew") yield* open(renewals, 0, action.how)
      else if (action.kind === "revoke") valid.clear()
      else if (action.kind === "interrupt" && calls.length > 0)
        yield* Fiber.interruptFork(calls[action.pick % calls.length])
      else if (action.kind === "signOut") yield* User.signOut
      else if (action.kind === "signIn") yield* User.signIn(issue((user = `u${++users}`), action.due))
      for (let turn = 0; turn < turns; turn++) yield* Effect.yieldNow()
    }
    // The clock stands still, so no timeout can end a call that the session has lost.
    for (let turn = 0; turn < 5000 && (refreshing > 0 || calls.some((call) => call.unsafePoll() === null)); turn++) {
      yield* Effect.all([open(exchanges, 0), open(renewals, 0, "ok"), Effect.yieldNow()])
    }
    expect(violations).toEqual([])
    for (const call of calls) {
      const exit = call.unsafePoll()
      expect(exit, "every call ends").not.toBeNull()
      expect(Exit.isFailure(exit) && Cause.isDie(exit.cause)).toBe(false)
      seen.add(Exit.isSuccess(exit) ? "success" : (Cause.squash(exit.cause).reason ?? "interrupted"))
    }
  }).pipe(withSession([me], {}, { refresh }), Effect.provide(TestContext.TestContext))
}

it("holds the rules of the refresh in any order of events", async () => {
  const seen = new Set()
  const steps = fc.array(fc.tuple(step, fc.constantFrom(0, 1, 3, 12)), { minLength: 20, maxLength: 80 })
  await fc.assert(
    fc.asyncProperty(steps, (chosen) => Effect.runPromise(play(chosen, seen))),
    { seed: 2026, numRuns: 300 }
  )
  const outcomes = ["success", "interrupted", "SignedOut", "Rejected", "RefreshRefused", "RefreshFailed"]
  expect([...seen]).toEqual(expect.arrayContaining([...outcomes, "ok", "due", "down", "refuse"]))
})
