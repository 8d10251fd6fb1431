import type { HttpClient } from "@effect/platform"
import { Config, type ConfigError, Context, Effect, type Layer, type Option, Schema } from "effect"
import { ApiClient, Auth, type CallError, Endpoint, Middleware, Session } from "effect-networking"
import { describe, expectTypeOf, it } from "vitest"

class Api extends ApiClient.Tag("Api")<Api>() {}
class User extends Session.Tag("User")<User>() {}
class Keys extends Context.Tag("Keys")<Keys, string>() {}
class Audit extends Context.Tag("Audit")<Audit, string>() {}
class Vault extends Context.Tag("Vault")<Vault, string>() {}

const ById = Schema.Struct({ id: Schema.Int })
const getTitle = Endpoint.get("/:id", { params: ById, success: Schema.String, error: Schema.Number })

describe("a call's input", () => {
  it("may be left out where nothing in it is required", () => {
    const list = Endpoint.get("/", { query: Schema.Struct({ page: Schema.optional(Schema.Int) }) })
    Api.call(list)
    Api.call(list, {})
    Api.call(list, { query: { page: undefined } })
    Api.call(list, undefined, { timeout: "1 second" })
    Api.call(Endpoint.get("/"))
    Api.call(Endpoint.post("/", { body: Schema.UndefinedOr(ById) }))
  })

  it("must hold each required part", () => {
    // @ts-expect-error
    Api.call(getTitle)
    // @ts-expect-error
    Api.call(getTitle, {})
    // @ts-expect-error
    Api.call(Endpoint.get("/", { query: ById }), {})
    // @ts-expect-error
    Api.call(Endpoint.get("/", { headers: ById }))
    // @ts-expect-error a body is sent even where it has no required field
    Api.call(Endpoint.post("/", { body: Schema.partial(ById) }))
  })

  it("holds nothing else", () => {
    // @ts-expect-error
    Api.call(getTitle, { params: { id: "1" } })
    // @ts-expect-error
    Api.call(getTitle, { params: { id: 1, page: 2 } })
    // @ts-expect-error
    Api.call(getTitle, { params: { id: 1 }, query: { page: 2 } })
    // @ts-expect-error
    Api.call(Endpoint.get("/"), { query: { page: 2 } })
    // @ts-expect-error options in the place of the input
    Api.call(Endpoint.get("/"), { timeout: "1 second" })
    // @ts-expect-error
    Api.call(getTitle, { params: { id: 1 } }, { timout: "1 second" })
  })
})

describe("a call's result", () => {
  const input = { params: { id: 1 } }

  it("needs the tag, unless it is made on the service", () => {
    expectTypeOf(Api.response(getTitle, input)).toEqualTypeOf<
      Effect.Effect<ApiClient.Response<string>, CallError<number>, Api>
    >()
    Effect.map(Api, (api) => {
      expectTypeOf(api.call(getTitle, input)).toEqualTypeOf<Effect.Effect<string, CallError<number>>>()
    })
  })

  it("has errors that are caught by tag, with a typed body", () => {
    const caught = Effect.catchTags(Api.call(getTitle, input), {
      ApiError: (error) => Effect.succeed(error.body),
      UnauthorizedError: (error) => Effect.succeed(error.body)
    })
    expectTypeOf<Effect.Effect.Success<typeof caught>>().toEqualTypeOf<string | Option.Option<number>>()
    expectTypeOf<Effect.Effect.Error<typeof caught>["_tag"]>().toEqualTypeOf<"LoadingError" | "DecodingError">()
  })
})

describe("generic helpers", () => {
  it("can take any endpoint that loads by id", () => {
    const load = <A, E, R>(
      endpoint: Endpoint.Endpoint<{ readonly params: { readonly id: number } }, A, E, R>,
      id: number
    ) => Api.call(endpoint, { params: { id } })
    expectTypeOf(load(getTitle, 1)).toEqualTypeOf<Effect.Effect<string, CallError<number>, Api>>()
    // @ts-expect-error it has no id
    load(Endpoint.get("/"), 1)
  })

  it("can declare an endpoint from any schema", () => {
    const load = <A, I, R>(success: Schema.Schema<A, I, R>, id: number): Effect.Effect<A, CallError<never>, Api | R> =>
      Api.call(Endpoint.get("/things/:id", { params: ById, success }), { params: { id } })
    expectTypeOf(load(Schema.Date, 1)).toEqualTypeOf<Effect.Effect<Date, CallError<never>, Api>>()
  })

  it("can pass on any input", () => {
    const twice = <I, A, E, R>(endpoint: Endpoint.Endpoint<I, A, E, R>, ...rest: ApiClient.Arguments<I>) =>
      Effect.zipRight(Api.call(endpoint, ...rest), Api.call(endpoint, ...rest))
    expectTypeOf(twice(getTitle, { params: { id: 1 } })).toEqualTypeOf<Effect.Effect<string, CallError<number>, Api>>()
  })
})

describe("a client's Layer", () => {
  type Needing<R> = Layer.Layer<Api, ConfigError.ConfigError, HttpClient.HttpClient | R>
  const baseUrl = "https://api.example.com"
  const plain = Middleware.make("call", (request, next) => next(request))
  const sign = Middleware.make("wire", (request, next) => Effect.zipRight(Keys, next(request)))
  const audit = Middleware.scoped(() => Effect.as(Effect.zipRight(Audit, Effect.scope), {}))

  it("needs only a transport by default", () => {
    expectTypeOf(Api.layer({ baseUrl })).toEqualTypeOf<Needing<never>>()
    expectTypeOf(Api.layer({ baseUrl, auth: Auth.bearer("t"), middleware: [] })).toEqualTypeOf<Needing<never>>()
  })

  it("needs what its auth and each middleware need, but no Scope", () => {
    expectTypeOf(Api.layer({ baseUrl, auth: Auth.bearer(Vault) })).toEqualTypeOf<Needing<Vault>>()
    expectTypeOf(Api.layer({ baseUrl, auth: Auth.basic(Keys, Vault) })).toEqualTypeOf<Needing<Keys | Vault>>()
    expectTypeOf(Api.layer({ baseUrl, auth: Auth.session(User), middleware: [plain, sign, audit] })).toEqualTypeOf<
      Needing<User | Keys | Audit>
    >()
  })

  it("infers the needs of middleware written in place", () => {
    const layer = Api.layer({
      baseUrl,
      middleware: [
        Middleware.make("call", (request, next) => next(request)),
        Middleware.make("wire", (request, next) => Effect.zipRight(Keys, next(request))),
        Middleware.scoped(() => Effect.as(Audit, {}))
      ]
    })
    expectTypeOf(layer).toEqualTypeOf<Needing<Keys | Audit>>()
  })

  it("reads any option, or all of them, from Config", () => {
    const url = Config.string("URL")
    const auth = Config.map(Config.redacted("TOKEN"), Auth.bearer)
    expectTypeOf(Api.layerConfig({ baseUrl: url, timeout: Config.duration("T"), auth })).toEqualTypeOf<Needing<never>>()
    expectTypeOf(Api.layerConfig(Config.all({ baseUrl: url }))).toEqualTypeOf<Needing<never>>()
    expectTypeOf(Api.layerConfig({ baseUrl: url, auth: Auth.session(User), middleware: [sign, audit] })).toEqualTypeOf<
      Needing<User | Keys | Audit>
    >()
    expectTypeOf(
      Api.layerConfig(Config.map(url, (base) => ({ baseUrl: base, auth: Auth.session(User), middleware: [sign] })))
    ).toEqualTypeOf<Needing<User | Keys>>()
    // @ts-expect-error
    Api.layerConfig({ baseUrl: Config.number("URL") })
    // @ts-expect-error
    Api.layerConfig({ baseUrl: url, timout: Config.duration("T") })
  })

  it("refuses wrong options", () => {
    // @ts-expect-error
    Api.layer({})
    // @ts-expect-error
    Api.layer({ baseUrl, middlewares: [plain] })
    // @ts-expect-error a Config goes to layerConfig
    Api.layer({ baseUrl: Config.string("URL") })
    // @ts-expect-error
    Api.layer({ baseUrl, auth: "token" })
    // @ts-expect-error
    Auth.apiKey({ header: "x-key", query: "key", value: "k" })
    // @ts-expect-error
    Middleware.make("request", (request, next) => next(request))
    // @ts-expect-error a middleware cannot add a fifth error
    Middleware.make("call", () => Effect.fail(new Error("no")))
  })
})
