import { expect, it } from "@effect/vitest"
import { Context, Effect } from "effect"
import { Auth, DecodingError, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { createCipheriv, createDecipheriv, createHmac } from "node:crypto"
import {
  addMovie,
  baseUrl,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  sentCount,
  stubbed
} from "../support/movies.js"

it.effect("stages run once a call, a try and an exchange, the first of a stage outermost", () => {
  const log = []
  const note = (stage, name = stage) =>
    Middleware.make(stage, (request, next) => {
      log.push(`${name} ${request.attempt} ${request.headers.authorization ?? "-"} ${request.call.endpoint.path}`)
      return next(request)
    })
  const script = [Stub.status(503), Stub.status(302, { headers: { location: "/3/movie/551" } }), Stub.ok(movie)]
  const middleware = [note("wire"), note("call", "outer"), note("attempt"), note("call", "inner")]
  return Effect.map(elapsing(fetchMovie), () =>
    expect(log).toEqual(
      [
        "outer 1 -",
        "inner 1 -",
        "attempt 1 -",
        "wire 1 Bearer t",
        "attempt 2 -",
        "wire 2 Bearer t",
        "wire 2 Bearer t"
      ].map((line) => `${line} /movie/:id`)
    )
  ).pipe(stubbed([Stub.on(getMovie, script)], { middleware, auth: Auth.bearer("t") }))
})

it.effect("a middleware can answer by itself, and its state ends with the Layer", () => {
  let open = 0
  const canned = Middleware.scoped(() =>
    Effect.as(
      Effect.acquireRelease(
        Effect.sync(() => open++),
        () => Effect.sync(() => open--)
      ),
      { call: ({ url }) => Effect.succeed({ status: 200, headers: {}, url, body: Buffer.from(JSON.stringify(movie)) }) }
    )
  )
  return Effect.gen(function* () {
    const during = yield* Effect.all([fetchMovie, sentCount, Effect.sync(() => open)]).pipe(
      stubbed([], { middleware: [canned] })
    )
    expect([during, open]).toEqual([[movie, 0, 1], 0])
  })
})

it.effect("recipe: sign each request as it leaves", () => {
  const SigningKey = Context.GenericTag("SigningKey")
  const digest = (key, { body, method, url }) =>
    createHmac("sha256", key)
      .update(`${method} ${url}\n`)
      .update(body ?? "")
      .digest("hex")
  const sign = Middleware.make("wire", (request, next) =>
    Effect.flatMap(SigningKey, (key) =>
      new URL(request.url).origin === new URL(baseUrl).origin
        ? next({ ...request, headers: { ...request.headers, "x-signature": digest(key, request) } })
        : next(request)
    )
  )
  const server = Stub.on(addMovie, ({ body }, request) =>
    request.headers["x-signature"] === digest("k", request) ? Stub.ok(body) : Stub.status(403)
  )
  return Effect.map(Movies.call(addMovie, { body: movie }), (value) => expect(value).toEqual(movie)).pipe(
    stubbed([server], {
      middleware: [sign],
      query: { note: "it's (a) b*" },
      auth: Auth.apiKey({ query: "k", value: "v!" })
    }),
    Effect.provideService(SigningKey, "k")
  )
})

it.effect("recipe: decrypt a response before it is decoded", () => {
  const key = Buffer.alloc(32, 1)
  const iv = Buffer.alloc(12, 2)
  const cipher = createCipheriv("aes-256-gcm", key, iv)
  const sealed = Buffer.concat([iv, cipher.update(JSON.stringify(movie)), cipher.final(), cipher.getAuthTag()])
  const open = (body) => {
    const decipher = createDecipheriv("aes-256-gcm", key, body.subarray(0, 12)).setAuthTag(body.subarray(-16))
    return Buffer.concat([decipher.update(body.subarray(12, -16)), decipher.final()])
  }
  const decrypt = Middleware.make("wire", (request, next) =>
    Effect.flatMap(next(request), (response) =>
      response.status !== 200
        ? Effect.succeed(response)
        : Effect.try({
            try: () => ({ ...response, body: open(response.body) }),
            catch: () => new DecodingError({ request, response, detail: "it cannot be decrypted" })
          })
    )
  )
  return Effect.gen(function* () {
    expect(yield* fetchMovie).toEqual(movie)
    expect((yield* Effect.flip(fetchMovie)).message).toContain("it cannot be decrypted")
  }).pipe(stubbed([Stub.on(getMovie, [Stub.raw(sealed), Stub.raw(sealed.subarray(1))])], { middleware: [decrypt] }))
})
