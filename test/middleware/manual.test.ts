// Runs the very code of the examples in docs/middleware.md.
import { FetchHttpClient } from "@effect/platform"
import { afterAll, describe, expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Redacted, Schedule, TestClock } from "effect"
import { Auth, Decoder, Dedupe, Endpoint, HttpCache, Logging } from "effect-networking"
import { Stub } from "effect-networking/testing"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { withLogs } from "../support/logs.js"
import {
  fetchMovie,
  getMovie,
  movie,
  Movies,
  sentCount,
  settle,
  stubbed,
  User,
  withSession
} from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { reply, serve } from "../support/server.js"

const root = join(import.meta.dirname, "../..")
const directory = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "manual-")))
fs.symlinkSync(join(root, "node_modules"), join(directory, "node_modules"), "junction")
afterAll(() => fs.rmSync(directory, { recursive: true }))

const example = (name) => {
  const blocks = fs.readFileSync(join(root, "docs/middleware.md"), "utf8").split(/^```.*\r?\n/m)
  fs.writeFileSync(
    join(directory, name),
    blocks.find((block) => block.startsWith(`// ${name}`))!
  )
  return import(join(directory, name))
}
const { minuteCache } = await example("minuteCache.ts")
const { signWith } = await example("signWith.ts")

const me = Movies.call(Endpoint.get("/me", { success: Decoder.text }))
const on = (server, options) =>
  Effect.provide(Movies.layer({ baseUrl: server.url, ...options }).pipe(Layer.provide(FetchHttpClient.layer)))

describe("the manual's cache", () => {
  it.scoped("never gives one user another's data, though the credential changes between two tries", () =>
    Effect.gen(function* () {
      let user = "alice"
      const server = yield* serve((request, response) => {
        if (request.index > 0) return reply(200, request.headers.authorization)(request, response)
        user = "bob"
        reply(503)(request, response)
      })
      const auth = Auth.bearer(Effect.sync(() => Redacted.make(user)))
      yield* Effect.gen(function* () {
        expect(yield* me).toBe("Bearer bob")
        for (user of ["alice", "bob", "alice", "bob"]) expect(yield* me).toBe(`Bearer ${user}`)
        expect(server.requests).toHaveLength(4)
      }).pipe(on(server, { auth, middleware: [minuteCache], retry: { schedule: Schedule.once } }))
    })
  )

  it.effect("keeps a response for a minute", () =>
    Effect.gen(function* () {
      yield* Effect.all([fetchMovie, fetchMovie])
      expect(yield* sentCount).toBe(1)
      yield* TestClock.adjust("1 minute")
      yield* fetchMovie
      expect(yield* sentCount).toBe(2)
    }).pipe(stubbed([Stub.on(getMovie, Stub.ok(movie))], { middleware: [minuteCache] }))
  )

  it.effect("forgets on sign-out, even a response that is on its way", () => {
    // With this one key for all logins, only forgetting keeps the next login from the entry.
    const sameIdentity = {
      setUp: (client) =>
        Effect.map(minuteCache.setUp(client), (handlers) => ({
          call: (request, next) =>
            Object(handlers).call(
              { ...request, call: { identity: Effect.succeed(Redacted.make("")), shareable: true } },
              () => next(request)
            )
        }))
    }
    const signIn = User.signIn({ accessToken: "first-token" })
    return Effect.gen(function* () {
      const fetchSlowly = Effect.zipLeft(Effect.fork(Effect.ignore(fetchMovie)), settle)
      const finish = (fiber) => Effect.zipRight(TestClock.adjust("1 second"), Fiber.join(fiber))
      yield* signIn
      yield* finish(yield* fetchSlowly)
      yield* Effect.zipRight(User.signOut, signIn)
      const onItsWay = yield* fetchSlowly
      yield* Effect.zipRight(User.signOut, signIn)
      yield* finish(onItsWay)
      yield* finish(yield* fetchSlowly)
      yield* finish(yield* fetchSlowly)
      expect(yield* sentCount).toBe(3)
    }).pipe(withSession([Stub.on(getMovie, Stub.delay(Stub.ok(movie), "1 second"))], { middleware: [sameIdentity] }))
  })
})

describe("the manual's signing", () => {
  const signed = signWith(Effect.succeed(Redacted.make("the-signing-key")))

  it.scoped("signs each hop on its own origin, and none on another", () =>
    Effect.gen(function* () {
      const other = yield* serve(reply(200, "ok"))
      const server = yield* serve((request, response) =>
        reply(307, "", { location: request.index === 0 ? "/next" : other.url })(request, response)
      )
      yield* me.pipe(on(server, { middleware: [signed] }))
      const [first, second] = server.requests.map(({ headers }) => headers["x-mac"])
      expect(`${first} ${second}`).toMatch(/^\w{64} \w{64}$/)
      expect(second).not.toBe(first)
      expect(other.requests.map(({ headers }) => headers["x-mac"])).toEqual([undefined])
    })
  )

  it.scoped("prints neither the signature nor the key where the server echoes them", () =>
    Effect.gen(function* () {
      const server = yield* serve((request, response) =>
        reply(400, `refused ${request.headers["x-mac"]} for the-signing-key`)(request, response)
      )
      const middleware = [signed, Logging.make({ bodies: true, curl: true })]
      const { exit, texts } = yield* withLogs(me.pipe(on(server, { middleware })))
      const printed = printedForms(yield* Effect.flip(exit)) + texts.join()
      expect(printed).toContain("refused")
      expect(printed).not.toContain(server.requests[0]!.headers["x-mac"])
      expect(printed).not.toContain("the-signing-key")
    })
  )

  it.scoped("keeps a signed response out of every cache and from Dedupe", () =>
    Effect.gen(function* () {
      let users = 0
      const server = yield* serve((request, response) =>
        reply(200, String(request.headers["x-mac"]), { "cache-control": "max-age=60" })(request, response)
      )
      const sign = signWith(Effect.sync(() => Redacted.make(`key-of-user-${users++}`)))
      const answers = yield* Effect.all([Effect.all([me, me], { concurrency: 2 }), me]).pipe(
        on(server, { middleware: [minuteCache, HttpCache.memory(), Dedupe.make(), sign] })
      )
      expect(new Set(answers.flat()).size).toBe(3)
    })
  )
})
