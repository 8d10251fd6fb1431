import { expect, it } from "@effect/vitest"
import { Config, ConfigProvider, Duration, Effect, Layer, Schedule } from "effect"
import { Auth, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { Accounts, baseUrl, fetchMovie, getMovie, movie, Movies, refresh, stubbed, User } from "../support/movies.js"

const routes = [Stub.on(getMovie, Stub.ok(movie, { headers: { ETag: "v1" } }))]
const input = { params: { id: 550 } }

it.effect("the service has the methods of its tag", () =>
  Effect.gen(function* () {
    const client = yield* Movies
    expect(yield* client.call(getMovie, input)).toEqual(movie)
    const response = yield* client.response(getMovie, input)
    expect(response).toMatchObject({ value: movie, status: 200, headers: { etag: "v1" }, url: `${baseUrl}/movie/550` })
  }).pipe(stubbed(routes, { auth: Auth.apiKey({ query: "k", value: "secret" }) }))
)

it.effect("clients stand side by side on one HttpClient", () =>
  Effect.gen(function* () {
    yield* Effect.all([fetchMovie, Accounts.call(getMovie, input)])
    expect((yield* Stub.requests).map(({ headers, url }) => [url, headers.authorization])).toEqual([
      [`${baseUrl}/movie/550`, undefined],
      ["https://accounts.test/movie/550", "Bearer t"]
    ])
  }).pipe(Effect.provide(Accounts.layer({ baseUrl: "https://accounts.test", auth: Auth.bearer("t") })), stubbed(routes))
)

it.effect.each([
  Movies.layerConfig({
    baseUrl: Config.url("URL"),
    auth: Config.map(Config.redacted("TOKEN"), Auth.bearer),
    timeout: 500
  }),
  Movies.layerConfig(
    Config.all({ baseUrl: Config.string("URL"), auth: Config.map(Config.redacted("TOKEN"), Auth.bearer) })
  )
])("layerConfig reads the options from Config (%#)", (layer) =>
  Effect.gen(function* () {
    const run = Effect.zipRight(fetchMovie, Stub.requests).pipe(
      Effect.provide(Layer.provideMerge(layer, Stub.layer(routes)))
    )
    const [request] = yield* Effect.withConfigProvider(
      run,
      ConfigProvider.fromJson({ URL: "https://h.test/v2", TOKEN: "t" })
    )
    expect([request.url, request.headers.authorization]).toEqual(["https://h.test/v2/movie/550", "Bearer t"])
    expect(
      String(yield* Effect.flip(Effect.withConfigProvider(run, ConfigProvider.fromJson({ TOKEN: "t" }))))
    ).toContain("URL")
  })
)

it.effect.each([
  [{ baseUrl: "api.example.com" }, "baseUrl"],
  [{ baseUrl: undefined }, "baseUrl"],
  [{ baseUrl: "ftp://h.test" }, "baseUrl"],
  [{ baseUrl: "https://user:hunter2@h.test" }, "baseUrl"],
  [{ timeout: -1 }, "timeout"],
  [{ timeout: "soon" }, "timeout"],
  [{ timeout: NaN }, "timeout"],
  [{ totalTimeout: Duration.zero }, "totalTimeout"],
  [{ maxResponseBytes: 0 }, "maxResponseBytes"],
  [{ maxRedirects: 1.5 }, "maxRedirects"],
  [{ retry: { times: -1 } }, "retry.times"],
  [{ retry: Schedule.recurs(3) }, "retry"],
  [{ retry: { statuses: [5030] } }, "retry.statuses"],
  [{ retry: { maxRetryAfter: -5 } }, "retry.maxRetryAfter"],
  [{ retry: { budget: { ratio: -1 } } }, "retry.budget.ratio"],
  [{ headers: { "x-a": "hunter2\n" } }, "headers.x-a"],
  [{ query: { a: NaN } }, "query.a"],
  [{ traceHeaders: ["nope"] }, "traceHeaders"],
  [{ auth: Auth.bearer("hunter2\n") }, "auth.token"],
  [{ auth: Auth.bearer(undefined) }, "auth.token"],
  [{ auth: Auth.basic("a:b", "hunter2") }, "auth.user"],
  [{ auth: Auth.apiKey({ value: "hunter2" }) }, "auth"],
  [{ auth: Auth.bearer("t"), headers: { Authorization: "x" } }, "headers.authorization"],
  [{ middleware: [Middleware.make("early", (request, next) => next(request))] }, "middleware.stage"]
])("a bad option (%#) fails the Layer and is named", ([options, name]) =>
  Effect.map(Effect.flip(stubbed([], options)(Effect.void)), (error) => {
    expect([error._tag, error.path.join(".")]).toEqual(["ConfigError", name])
    expect(String(error)).not.toContain("hunter2")
  })
)

it.effect("a bad option of a session fails its Layer", () =>
  Effect.map(Effect.flip(Effect.provide(Effect.void, User.layer({ refresh, refreshTimeout: -1 }))), (error) =>
    expect(error.path).toEqual(["refreshTimeout"])
  )
)
