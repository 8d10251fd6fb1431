import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it, vi } from "@effect/vitest"
import { Effect, Layer, Option, Schema, Stream } from "effect"
import { Auth, EventStream, GraphQL, Middleware } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { createGraphQLError, createSchema, createYoga } from "graphql-yoga"
import { createServer } from "node:http"
import { elapsing, Movies, renew, sentCount, stubbed, User, withSession } from "../support/movies.js"

const Film = Schema.Struct({ title: Schema.String, rating: Schema.NullOr(Schema.Int) })
const film = GraphQL.query("query Film($id: Int!) { film(id: $id) { title rating } }", {
  variables: Schema.Struct({ id: Schema.Int }),
  data: Schema.Struct({ film: Film })
})
const me = GraphQL.query("{ me }", { data: Schema.Struct({ me: Schema.String }) })
const mutate = (fields, options = {}) =>
  GraphQL.mutation(`mutation { ${fields} }`, { data: Schema.Unknown, ...options })
const count = GraphQL.subscription("subscription Count($to: Int!) { count(to: $to) }", {
  variables: Schema.Struct({ to: Schema.Int }),
  data: Schema.Struct({ count: Schema.Int })
})
const all = (stream) => Effect.map(Stream.runCollect(stream), (items) => [...items])
const bodyOf = (error) => Option.getOrThrow(error.body)

/** Runs a test against graphql-yoga, signed in with a token that the server no longer takes. */
const withYoga = (test) =>
  Effect.gen(function* () {
    const seen = { likes: 0, refreshes: 0, closed: undefined }
    const released = new Promise((resolve) => (seen.closed = resolve))
    const guard = ({ request }, http = undefined) => {
      if (request.headers.get("authorization") === "Bearer fresh") return true
      throw createGraphQLError("expired", { extensions: { code: "UNAUTHENTICATED", http } })
    }
    const schema = createSchema({
      typeDefs: `
        type Film { title: String!, rating: Int }
        type Liked { secret: Boolean! }
        type Query { film(id: Int!): Film!, me: String! }
        type Mutation { like: Liked!, guarded: Boolean!, optional: Boolean, strict: Boolean }
        type Subscription { count(to: Int!): Int!, secret: Int! }`,
      resolvers: {
        Query: {
          film: (_, { id }) => ({ title: "Example", rating: id === 1 ? 5 : createGraphQLError("no rating") }),
          me: (_, __, context) => guard(context) && "me"
        },
        Liked: { secret: (_, __, context) => guard(context) },
        Mutation: {
          like: () => (seen.likes++, {}),
          guarded: (_, __, context) => guard(context),
          optional: (_, __, context) => guard(context),
          strict: (_, __, context) => guard(context, { status: 401 })
        },
        Subscription: {
          count: {
            async *subscribe(_, { to }) {
              for (let n = 1; n <= Math.abs(to); n++) yield { count: n }
              if (to < 0) yield { count: createGraphQLError("lost count") }
              if (to === 99) await released
            }
          },
          secret: {
            subscribe: (_, __, context) =>
              guard(context, { status: 401 }) && Stream.toAsyncIterable(Stream.make({ secret: 1 }))
          }
        }
      }
    })
    const server = createServer(createYoga({ schema, logging: false }))
    server.on("request", (_, response) => response.on("close", seen.closed))
    yield* Effect.acquireRelease(
      Effect.async((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () => Effect.sync(() => server.close().closeAllConnections())
    )
    const refresh = () => Effect.sync(() => (seen.refreshes++, { accessToken: "fresh" }))
    yield* Effect.zipRight(
      User.signIn({ accessToken: "stale", refreshToken: "r" }),
      Effect.gen(() => test(seen, released))
    ).pipe(
      Effect.provide(
        Movies.layer({ baseUrl: `http://127.0.0.1:${server.address().port}`, auth: Auth.session(User) }).pipe(
          Layer.provideMerge(User.layer({ refresh })),
          Layer.provide(FetchHttpClient.layer)
        )
      )
    )
  })

describe("against graphql-yoga", () => {
  const yoga = (name, test) => it.scopedLive(name, () => withYoga(test))

  yoga("a query sends its variables and gives its data", function* () {
    expect(yield* Movies.call(film, { body: { id: 1 } })).toEqual({ film: { title: "Example", rating: 5 } })
  })

  yoga("errors are an ApiError that keeps the partial data", function* () {
    const error = yield* Effect.flip(Movies.call(film, { body: { id: 2 } }))
    expect(error).toMatchObject({ _tag: "ApiError", status: 200 })
    expect(bodyOf(error)).toMatchObject({
      errors: [{ message: "no rating", path: ["film", "rating"] }],
      data: { film: { title: "Example", rating: null } }
    })
  })

  yoga("partial data that does not fit the schema is kept as it came", function* () {
    const strict = GraphQL.query("{ film(id: 2) { rating } }", {
      data: Schema.Struct({ film: Schema.Struct({ rating: Schema.Int }) })
    })
    const { data, rawData } = bodyOf(yield* Effect.flip(Movies.call(strict)))
    expect([data, rawData]).toEqual([undefined, { film: { rating: null } }])
  })

  yoga("operationName picks one operation of a document", function* () {
    const document = "# mutation {\nmutation A { guarded } query B { ...F } fragment F on Query { __typename }"
    const picked = GraphQL.query(document, { operationName: "B", data: Schema.Unknown })
    expect(yield* Movies.call(picked)).toEqual({ __typename: "Query" })
  })

  yoga("an unauthenticated error inside a 200 refreshes once for many queries", function* (seen) {
    expect(yield* Effect.all([Movies.call(me), Movies.call(me)], { concurrency: 2 })).toEqual([
      { me: "me" },
      { me: "me" }
    ])
    expect(seen.refreshes).toBe(1)
  })

  for (const fields of ["guarded", "ok: guarded @skip(if: false)", "a: optional b: optional", "strict"]) {
    yoga(`a mutation that was refused whole is replayed: ${fields}`, function* (seen) {
      expect(Object.values(yield* Movies.call(mutate(fields)))).toContain(true)
      expect(seen.refreshes).toBe(1)
    })
  }

  for (const fields of [
    "like { secret }",
    ...["guarded", "optional", "strict"].map((f) => `like { __typename } ${f}`)
  ]) {
    yoga(`a mutation that partly ran is not replayed: ${fields}`, function* (seen) {
      expect(bodyOf(yield* Effect.flip(Movies.call(mutate(fields)))).errors[0].message).toBe("expired")
      expect(seen.likes).toBe(1)
    })
  }

  yoga("a subscription gives each result and ends at complete", function* () {
    const results = [{ count: 1 }, { count: 2 }]
    expect(yield* all(Movies.stream(count, { body: { to: 2 } }))).toEqual(results)
    expect(yield* all(EventStream.listen(Movies, count, { body: { to: 2 } }))).toEqual(results)
  })

  yoga("errors in a subscription are an ApiError after the results before them", function* () {
    const [first, second] = yield* all(Stream.either(EventStream.listen(Movies, count, { body: { to: -1 } })))
    expect(first.right).toEqual({ count: 1 })
    expect(bodyOf(second.left).errors[0].message).toBe("lost count")
  })

  yoga("an operation that the server refuses keeps its errors", function* () {
    const query = Movies.call(GraphQL.query("{ nope }", { data: Schema.Unknown }))
    const subscription = all(Movies.stream(GraphQL.subscription("subscription { nope }", { data: Schema.Unknown })))
    for (const call of [query, subscription]) {
      expect(bodyOf(yield* Effect.flip(call)).errors[0].message).toContain('Cannot query field "nope"')
    }
  })

  yoga("a subscription that gets a 401 refreshes", function* () {
    const secret = GraphQL.subscription("subscription { secret }", { data: Schema.Unknown })
    expect(yield* all(Movies.stream(secret))).toEqual([{ secret: 1 }])
  })

  yoga("stopping a subscription releases its connection", function* (_, released) {
    expect(yield* all(Stream.take(Movies.stream(count, { body: { to: 99 } }), 1))).toEqual([{ count: 1 }])
    yield* Effect.promise(() => released)
  })
})

describe("on stubs", () => {
  const like = mutate("like")

  it.effect("a query is retried and a mutation is not", () =>
    Effect.gen(function* () {
      expect(yield* elapsing(Movies.call(me))).toEqual({ me: "x" })
      expect((yield* elapsing(Effect.flip(Movies.call(like)))).status).toBe(503)
      expect(yield* sentCount).toBe(3)
    }).pipe(stubbed([Stub.on(me, [Stub.status(503), Stub.ok({ me: "x" })]), Stub.on(like, Stub.status(503))]))
  )

  it.effect("an operation never gets another's stub", () =>
    Effect.gen(function* () {
      for (const options of [{}, { url: "https://api.example.com/3/graphql" }]) {
        const defect = yield* Effect.catchAllDefect(Movies.call(like, {}, options), Effect.succeed)
        expect(defect.message).toContain("No stub matches")
      }
    }).pipe(stubbed([Stub.on(me, Stub.ok({ me: "x" }))]))
  )

  it.effect("a stub function gets the variables, also from a request to another URL", () =>
    Effect.forEach([{}, { url: "https://api.example.com/other/graphql" }], (options) =>
      Effect.map(Movies.call(film, { body: { id: 4 } }, options), (data) => expect(data.film.rating).toBe(4))
    ).pipe(stubbed([Stub.on(film, ({ body }) => Stub.ok({ film: { title: "x", rating: body.id } }))]))
  )

  it.effect.each([200, 400, 500])("Stub.error with status %i gives its errors and data", (status) => {
    const body = { errors: [{ message: "no", type: "GONE" }], data: { me: "x" } }
    return Effect.gen(function* () {
      const error = yield* Effect.flip(Movies.call(me, {}, { retry: false }))
      expect([error._tag, error.status, bodyOf(error)]).toEqual(["ApiError", status, body])
    }).pipe(stubbed([Stub.on(me, Stub.error(status, body))]))
  })

  it.effect("a subscription takes Stub.ok and Stub.error, and fails if it is cut before complete", () => {
    const run = all(Movies.stream(count, { body: { to: 1 } }))
    const failure = { errors: [{ message: "no" }] }
    const cut = Stub.raw('event: next\ndata: {"data":{"count":1}}\n\n')
    return Effect.gen(function* () {
      expect(yield* run).toEqual([{ count: 1 }])
      expect(bodyOf(yield* Effect.flip(run))).toEqual(failure)
      expect((yield* Effect.flip(run)).reason).toBe("Transport")
    }).pipe(stubbed([Stub.on(count, [Stub.ok([{ count: 1 }]), Stub.error(200, failure), cut])]))
  })

  it.effect("a subscription that is answered with one JSON result does not reconnect", () =>
    Effect.map(all(EventStream.listen(Movies, count, { body: { to: 1 } })), (results) =>
      expect(results).toEqual([{ count: 1 }])
    ).pipe(
      stubbed([Stub.on(count, [Stub.raw('{"data":{"count":1}}', { headers: { "content-type": "application/json" } })])])
    )
  )

  it.effect("an API says which errors mean an expired token, and a second one is final", () => {
    const api = GraphQL.api({ path: "/v1", isUnauthenticated: ({ message }) => message === "jwt" })
    const query = api.query("{ me }", { data: Schema.Unknown })
    return Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
      expect((yield* Effect.flip(Movies.call(query)))._tag).toBe("UnauthorizedError")
      expect((yield* Stub.requests).map(({ url }) => url.split("/3")[1])).toEqual(["/v1", "/auth/refresh", "/v1"])
    }).pipe(
      withSession([
        Stub.on(query, Stub.raw('{ "errors" : [\n{ "message": "jwt", "path": null }] }')),
        Stub.on(renew, Stub.ok({ accessToken: "a2" }))
      ])
    )
  })

  it.effect("a success is parsed once, also with an empty list of errors", () => {
    const text = '{"errors": [], "data": {"me": "errors"}}'
    return Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1" })
      const parse = vi.spyOn(JSON, "parse")
      const data = yield* Movies.call(me)
      const parses = parse.mock.calls.filter(([given]) => given === text).length
      parse.mockRestore()
      expect([data, parses]).toEqual([{ me: "errors" }, 1])
    }).pipe(withSession([Stub.on(me, Stub.raw(text))]))
  })

  it.effect("the span is named after the operation", () => {
    const names = []
    const spy = Middleware.make("call", (request, next) =>
      Effect.zipRight(
        Effect.map(Effect.orDie(Effect.currentSpan), ({ name }) => names.push(name)),
        next(request)
      )
    )
    return Effect.gen(function* () {
      const error = yield* Effect.flip(Movies.call(film, { body: { id: 1 } }))
      expect(error).toMatchObject({ _tag: "DecodingError", path: ["data", "film"] })
      expect(names).toEqual(["POST /graphql?operationName=Film"])
    }).pipe(stubbed([Stub.on(film, Stub.raw('{"data":{"film":null}}'))], { middleware: [spy] }))
  })

  it.effect.each([
    ["document: is a mutation, not a query", GraphQL.query("mutation { like }", { data: Film }), {}],
    ["document: holds no operation", GraphQL.query("", { data: Film }), {}],
    ["operationName: must name", GraphQL.query("query A { a } query B { b }", { data: Film }), {}],
    ["data: must be a schema", GraphQL.query("{ a }", {}), {}],
    ["variables.id: expected", film, { body: { id: "1" } }]
  ])("nothing is sent where %s", ([words, operation, input]) =>
    Effect.map(stubbed([])(Effect.flip(Movies.call(operation, input))), (error) => {
      expect(error.reason).toBe("InvalidRequest")
      expect(error.message).toContain(words)
    })
  )
})
