import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Redacted, Schema } from "effect"
import { Auth, Dedupe, Endpoint, LoadingError, Middleware, SessionPool, UnauthorizedError } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { memoryStorage } from "../../support/memoryStorage.js"
import {
  Accounts,
  baseUrl,
  elapsing,
  fetchMovie,
  getMovie,
  Movies,
  refresh,
  renew,
  stubbed,
  User,
  withSession
} from "../../support/movies.js"
import { printedForms } from "../../support/printed.js"

const signIn = User.signIn({ accessToken: "a1", refreshToken: "r1" })
const rejecting = Stub.on(getMovie, Stub.status(401))
const fetchById = (id) => Effect.flip(Movies.call(getMovie, { params: { id } }))
const expectNamed = (error, reason, id = 550) => {
  expect([error.reason, error.method, error.url]).toEqual([reason, "GET", `${baseUrl}/movie/${id}`])
  expect(error.message).toContain(`GET ${baseUrl}/movie/${id}: ${reason}: `)
}

describe("a refusal", () => {
  const refusing = (text) => Stub.on(renew, Stub.delay(Stub.raw(text, { status: 400 }), 10))

  it.effect("names each waiting call, and has the server's answer as its cause", () =>
    Effect.gen(function* () {
      yield* signIn
      const errors = yield* elapsing(Effect.forEach([0, 1, 2], fetchById, { concurrency: "unbounded" }))
      for (const [id, error] of errors.entries()) {
        expectNamed(error, "RefreshRefused", id)
        expect(error.message).toContain("signed in elsewhere")
        expect(error.cause).toMatchObject({ _tag: "ApiError", status: 400, url: `${baseUrl}/auth/refresh` })
      }
    }).pipe(withSession([rejecting, refusing("signed in elsewhere")]))
  )

  it.effect("of `obtain` gives the server's reason, and does not say that a session has ended", () =>
    Effect.gen(function* () {
      const error = yield* elapsing(fetchById(550))
      expectNamed(error, "RefreshRefused")
      expect(error.message).toContain("wrong password")
      expect(error.message).not.toContain("ended")
      expect(error.cause).toMatchObject({ status: 400, text: "wrong password" })
    }).pipe(withSession([refusing("wrong password")], {}, { refresh: undefined, obtain: refresh(Redacted.make("r1")) }))
  )

  it.effect.each([400, 503])("or failure (%i) does not show a refresh token that the server echoes", (status) => {
    const plain = Endpoint.post("/plain", { body: Schema.Struct({ value: Schema.String }) })
    return Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1", refreshToken: "hush-hush-hush" })
      const error = yield* fetchById(550)
      expect(error.cause.message).toContain("never heard of")
      expect(printedForms(error)).not.toContain("hush")
    }).pipe(
      withSession(
        [rejecting, Stub.on(plain, Stub.raw("never heard of hush-hush-hush", { status }))],
        {},
        { refresh: (token) => Accounts.call(plain, { body: { value: Redacted.value(token) } }) }
      )
    )
  })
})

it.effect("a failed refresh keeps the error behind a wrapper, without its secrets", () => {
  const down = Object.assign(new Error("no route for hush-hush-hush"), { code: "EHOSTUNREACH" })
  return Effect.gen(function* () {
    yield* User.signIn({ accessToken: "a1", refreshToken: "hush-hush-hush" })
    const error = yield* fetchById(550)
    expectNamed(error, "RefreshFailed")
    expect(error.cause.cause).toMatchObject({ code: "EHOSTUNREACH", message: "no route for <redacted>" })
    expect(printedForms(error)).not.toContain("hush")
  }).pipe(withSession([rejecting], {}, { refresh: () => Effect.tryPromise(() => Promise.reject(down)) }))
})

describe("a store that is down", () => {
  class Users extends SessionPool.Tag("Users")<Users>() {}
  const on = (storage, session, options) =>
    Effect.provide(
      Movies.layer({ baseUrl, ...options }).pipe(
        Layer.provideMerge(session),
        Layer.provide(Accounts.layer({ baseUrl })),
        Layer.provide([storage.layer, Stub.layer([rejecting]), Logger.remove(Logger.defaultLogger)])
      )
    )
  const stored = User.layerPersisted({ refresh })

  it.effect.each([
    ["a session", stored, { auth: Auth.session(User) }],
    ["a session whose identity middleware asks for", stored, { auth: Auth.session(User), middleware: [Dedupe.make()] }],
    ["a session that obtains", User.layerPersisted({ obtain: Effect.never }), { auth: Auth.session(User) }],
    ["a pool", Users.layer({ refresh }), { auth: Users.auth }]
  ])("fails the call of %s under that call's name", ([, session, options]) => {
    const storage = memoryStorage()
    storage.faults.add("get")
    return Effect.map(Users.as("user-1")(fetchById(550)), (error) => {
      expectNamed(error, "Storage")
      expect(error.message).toMatch(/550: Storage: cannot read/)
      expect(error.cause.code).toBe("Unknown")
    }).pipe(on(storage, session, options))
  })

  it.effect("is not asked about a pool's user with an empty name", () =>
    Effect.map(Users.as("")(fetchById(550)), (error) => expectNamed(error, "InvalidRequest")).pipe(
      on(memoryStorage(), Users.layer({ refresh }), { auth: Users.auth })
    )
  )
})

describe.each([
  ["a credential's Effect", (error) => ({ auth: Auth.bearer(Effect.fail(error)) })],
  ["middleware", (error) => ({ middleware: [Middleware.make("wire", () => Effect.fail(error))] })]
])("an error of %s", (_, failingWith) => {
  const cause = new Error("the vault is sealed")
  it.effect.each([
    new LoadingError({ reason: "Storage", cause, unsent: true }),
    new UnauthorizedError({ reason: "SignedOut", cause })
  ])("that names no request is given each call's (%#)", (shared) =>
    Effect.gen(function* () {
      for (const id of [1, 2]) {
        const error = yield* fetchById(id)
        expectNamed(error, shared.reason, id)
        expect([error._tag, error.unsent]).toEqual([shared._tag, shared.unsent])
        expect(error.message.match(/the vault is sealed/g)).toHaveLength(1)
        expect(error.cause.message).toContain("the vault is sealed")
      }
    }).pipe(stubbed([], failingWith(shared)))
  )
})

it.effect("an error of a credential's own call becomes the cause", () => {
  const inner = new LoadingError({ reason: "Tls", request: { method: "POST", url: "https://vault.example.com/" } })
  return Effect.map(Effect.flip(fetchMovie), (error) => {
    expectNamed(error, "Tls")
    expect(error.cause).toMatchObject({ method: "POST", url: inner.url })
  }).pipe(stubbed([], { auth: Auth.bearer(Effect.fail(inner)) }))
})
