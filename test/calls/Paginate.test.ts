import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Redacted, Schema, Stream } from "effect"
import { Auth, Endpoint, Paginate } from "effect-networking"
import { Stub } from "effect-networking/testing"
import jsonServer from "json-server"
import { createRequire } from "node:module"
import { watchRepeats } from "../../src/calls/paginate/repeats.js"
import { baseUrl, elapsing, Movies, renew, sentCount, stubbed, User, withSession } from "../support/movies.js"
import { hang, json, reply, script, serve } from "../support/server.js"

const Item = Schema.Struct({ id: Schema.Int })
const Cursor = Schema.Union(Schema.Int, Schema.String)
const query = Schema.partial(Schema.Struct({ page: Schema.Int, offset: Schema.Int, limit: Schema.Int, cursor: Cursor }))
const list = Endpoint.get("/movies", { query, success: Schema.Array(Item) })
const Wrapped = Schema.Struct({ results: Schema.optional(Schema.Array(Item)), next: Schema.NullOr(Cursor) })
const wrapped = Endpoint.get("/movies", { query, success: Wrapped })
const inBody = { items: (page) => page.results, next: (page) => page.next }

const range = (count) => Array.from({ length: count }, (_, index) => index + 1)
const items = (ids) => ids.map((id) => ({ id }))
const linked = (ids, link?) => Stub.ok(items(ids), { headers: link ? { link: `<${link}>; rel="next"` } : {} })
const page = (ids, next) => Stub.ok({ results: items(ids), next })
const urls = Effect.map(Stub.requests, (all) => all.map(({ url }) => url.replace(baseUrl, "")))
const live = (options) => Effect.provide(Movies.layer(options).pipe(Layer.provide(FetchHttpClient.layer)))

/** The ids that a Stream gives, and then the reason of its failure. */
const drain = (stream) =>
  stream.pipe(
    Stream.map((item) => item.id),
    Stream.catchAll((error) => Stream.succeed(error.reason ?? error._tag)),
    Stream.runCollect,
    Effect.map((all) => [...all])
  )

const gives = (name, stream, route, expected, expectedUrls?) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      expect(yield* elapsing(drain(stream))).toEqual(expected)
      if (expectedUrls) expect(yield* urls).toEqual(expectedUrls)
    }).pipe(stubbed([route]))
  )

describe("Paginate.byLink", () => {
  const all = Paginate.byLink(Movies, list)

  it.effect("asks for no page before its first item is pulled, and starts over on each run", () =>
    Effect.gen(function* () {
      const pull = yield* Stream.toPull(all)
      expect(yield* sentCount).toBe(0)
      yield* pull
      expect(yield* elapsing(sentCount)).toBe(1)
      expect(yield* drain(Stream.take(all, 2))).toEqual([1, 2])
      expect(yield* sentCount).toBe(2)
    }).pipe(Effect.scoped, stubbed([Stub.on(list, linked([1, 2], "?page=2"))]))
  )

  const on = (...replies) => Stub.on(list, replies)
  gives("goes on past an empty page", all, on(linked([1], "?page=2"), linked([], "?page=3"), linked([2])), [1, 2])
  gives("retries one page, not the list", all, on(linked([1], "?page=2"), Stub.status(503), linked([2])), [1, 2])
  gives("fails after the items so far", all, on(linked([1], "?page=2"), Stub.status(404)), [1, "ApiError"])
  gives("ends at a link to the same page", all, on(linked([1], "movies#top")), [1, "Protocol"])
  gives("ends at a cycle", all, on(linked([1], "?page=2"), linked([2], "?page=3"), linked([3], "?page=2")), [
    1,
    2,
    3,
    "Protocol"
  ])
  gives("gives a page that repeats with its link once", all, Stub.on(list, linked([1], "?page=2")), [1, "Protocol"])
  gives("ends at a link that is not HTTP", all, on(linked([1], "mailto:a@example.com")), [1, "Protocol"])
  gives(
    "follows a link in the body, from a saved one",
    Paginate.byLink(Movies, wrapped, {}, { ...inBody, url: "?page=4" }),
    Stub.on(wrapped, [page([1], "/3/movies?page=5"), page([2], null)]),
    [1, 2],
    ["/movies?page=4", "/movies?page=5"]
  )

  it.effect.each([
    [`<?page=1>; rel="prev", <?page=2>; rel="next"`, "?page=2"],
    [`<?ids=1,2;3>;rel=next`, "?ids=1,2;3"],
    [`<?page=2>; REL = "last  Next"`, "?page=2"],
    [`<?a>; title="x, <?b>; rel=next \\" ,"; rel=prev, <?c>; type=text/html; hreflang; rel=next ; x=1`, "?c"],
    [`junk "a, <?b>; rel=next",, <?c>; rel=next`, "?c"],
    [`<?a>; rel=prev; rel=next`, undefined],
    [`<?a>; rel="next-archive", <?b>; title=next`, undefined],
    [`<?a>; rel=next; anchor="#comments"`, undefined],
    [`<?a; rel="`, undefined],
    [``, undefined]
  ])("reads the header %j", ([link, next]) =>
    Effect.gen(function* () {
      yield* Stream.runDrain(all)
      expect((yield* urls)[1]).toBe(next && `/movies${next}`)
    }).pipe(stubbed([on(Stub.ok([], { headers: { link } }), linked([]))]))
  )

  it.scopedLive("resolves a link against the URL that answered, and still sends the query credential", () =>
    Effect.gen(function* () {
      const server = yield* serve(
        script(
          reply(302, "", { location: "/v2/list/a" }),
          json(items([1]), 200, { link: "<b?page=2>; rel=next" }),
          json(items([2]))
        )
      )
      const options = {
        baseUrl: server.url,
        query: { language: "es" },
        auth: Auth.apiKey({ query: "k", value: "s3cret" })
      }
      const pages = [...(yield* Stream.runCollect(all.pages).pipe(live(options)))]
      expect(pages.map((one) => one.items)).toEqual([items([1]), items([2])])
      expect(server.requests[2].url).toBe("/v2/list/b?k=s3cret&language=es&page=2")
      expect(pages[1].url).not.toContain("s3cret")
    })
  )

  it.scopedLive.each([Auth.bearer("s3cret"), Auth.apiKey({ query: "k", value: "s3cret" })])(
    "sends no credential to another origin (%#)",
    (auth) =>
      Effect.gen(function* () {
        const other = yield* serve(json(items([2])))
        const home = yield* serve((request, response) =>
          json(items([1]), 200, { link: `<${other.url}${request.url}>; rel=next` })(request, response)
        )
        const headers = { "X-Call": "s3cret-call", "Accept-Language": "es" }
        const stream = Paginate.byLink(Movies, list, {}, { headers })
        const client = { baseUrl: home.url, auth, headers: { "x-client": Redacted.make("s3cret-client") } }
        expect(yield* drain(stream).pipe(live(client))).toEqual([1, 2])
        expect(home.requests[0].headers["x-call"]).toBe("s3cret-call")
        expect(JSON.stringify(other.requests)).not.toContain("s3cret")
        expect(other.requests[0].headers["accept-language"]).toBe("es")
      })
  )

  const search = Endpoint.post("/movies", {
    body: Schema.Struct({ password: Schema.String }),
    success: Schema.Array(Item)
  })
  gives(
    "sends no body with a secret to another origin",
    Paginate.byLink(Movies, search, { body: { password: "s3cret-word" } }),
    Stub.on(search, linked([1], "https://other.example.com/movies")),
    [1, "Protocol"],
    ["/movies"]
  )

  it.effect("refreshes a token between pages", () =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
      expect(yield* drain(all)).toEqual([1, 2, 3])
    }).pipe(
      withSession([
        on(linked([1], "?page=2"), Stub.status(401), linked([2], "?page=3"), linked([3])),
        Stub.on(renew, Stub.ok({ accessToken: "a2" }))
      ])
    )
  )

  it.effect("never goes on as another user", () =>
    Effect.gen(function* () {
      yield* User.signIn({ accessToken: "first" })
      expect(yield* drain(Stream.tap(all, () => User.signIn({ accessToken: "second" })))).toEqual([1, "SignedOut"])
      expect(yield* sentCount).toBe(1)
    }).pipe(withSession([on(linked([1], "?page=2"), linked([2]))]))
  )

  it.scopedLive("releases the connection of a page when the Stream stops", () =>
    Effect.gen(function* () {
      const server = yield* serve(script(json(items([1]), 200, { link: "<?page=2>; rel=next" }), hang))
      const stopped = Stream.interruptWhen(
        all,
        server.until(() => server.requests.length === 2)
      )
      expect(yield* drain(stopped).pipe(live({ baseUrl: server.url }))).toEqual([1])
      yield* server.until(() => server.counts.pending === 0)
    })
  )

  it.effect("replays GitHub's recorded pages, whose links lead to another path", () => {
    const recorded = createRequire(import.meta.url)(
      "@octokit/fixtures/scenarios/api.github.com/paginate-issues/normalized-fixture.json"
    )
    const issues = Endpoint.get("/repos/octokit-fixture-org/paginate-issues/issues", {
      query: Schema.Struct({ per_page: Schema.Int }),
      success: Schema.Array(Schema.Struct({ number: Schema.Int }))
    })
    const replies = recorded.map(({ headers, response }) =>
      Stub.raw(JSON.stringify(response), { headers: { link: headers.link } })
    )
    return Effect.gen(function* () {
      const found = yield* Stream.runCollect(Paginate.byLink(yield* Movies, issues, { query: { per_page: 3 } }))
      expect([...found].map((issue) => issue.number)).toEqual(range(13).toReversed())
      expect(yield* urls).toEqual(recorded.map(({ path }) => `https://api.github.com${path}`))
    }).pipe(stubbed([Stub.on(issues, replies)], { baseUrl: "https://api.github.com" }))
  })
})

describe("Paginate.byCursor", () => {
  const all = (options = {}, input = {}) =>
    Paginate.byCursor(Movies, wrapped, input, { query: "cursor", ...inBody, ...options })
  const endless = Stub.on(wrapped, ({ query }) => page([Number(query?.cursor ?? 0)], Number(query?.cursor ?? 0) + 1))

  gives(
    "goes on past cursor 0 and a page without items, keeps the query, and ends at an empty cursor",
    all({}, { query: { limit: 9 } }),
    Stub.on(wrapped, [page([1], 0), Stub.ok({ next: "a&b=" }), page([2], "")]),
    [1, 2],
    ["/movies?limit=9", "/movies?limit=9&cursor=0", "/movies?limit=9&cursor=a%26b%3D"]
  )
  gives("ends at a repeated cursor", all(), Stub.on(wrapped, [page([1], "a"), page([2], "a")]), [1, 2, "Protocol"])
  gives("ends at the cursor it began with", all({}, { query: { cursor: "a" } }), Stub.on(wrapped, [page([1], "a")]), [
    1,
    "Protocol"
  ])
  gives("ends at the page cap", all({ maxPages: 3 }), endless, [0, 1, 2, "Protocol"])
  gives(
    "takes a list of exactly maxPages",
    all({ maxPages: 2 }),
    Stub.on(wrapped, [page([1], 1), page([2], null)]),
    [1, 2]
  )

  class Search extends Schema.Class<Search>("Search")({ text: Schema.String, after: Schema.optional(Cursor) }) {}
  const search = Endpoint.post("/search", { body: Search, success: Wrapped })
  gives(
    "puts the cursor in a body",
    Paginate.byCursor(Movies, search, { body: new Search({ text: "x" }) }, { body: "after", ...inBody }),
    Stub.on(search, ({ body }) => (body.after === "a" && body.text === "x" ? page([2], null) : page([1], "a"))),
    [1, 2]
  )

  it("finds a cycle that is longer than what it remembers, and none where there is none", () => {
    const [cyclic, straight] = [watchRepeats(4), watchRepeats(4)]
    expect(range(400).findIndex((step) => cyclic(step < 10 ? -step : step % 100))).toBeGreaterThan(100)
    expect(range(400).some((step) => straight(step))).toBe(false)
  })
})

describe("Paginate.byPage and byOffset", () => {
  const byPage = (options = {}, query = {}) => Paginate.byPage(Movies, list, { query }, { query: "page", ...options })
  const byOffset = (options = {}, query = {}) =>
    Paginate.byOffset(Movies, list, { query }, { query: "offset", ...options })
  const twoFrom = (startOf) => Stub.on(list, ({ query }) => linked(range(5).slice(startOf(query), startOf(query) + 2)))
  const hasMore = (_, { headers }) => "link" in headers

  gives(
    "lose no page where the server caps the size",
    byPage({}, { limit: 100 }),
    twoFrom((q) => q.page * 2 - 2),
    range(5)
  )
  gives(
    "lose no offset where the server caps the size",
    byOffset({}, { limit: 100 }),
    twoFrom((q) => q.offset),
    range(5)
  )
  gives(
    "start at the input's page",
    byPage({}, { page: 0 }),
    twoFrom((q) => q.page * 2),
    range(5)
  )
  gives(
    "start at the input's offset",
    byOffset({}, { offset: 3 }),
    twoFrom((q) => q.offset),
    [4, 5]
  )
  gives(
    "end where the page is ignored",
    byPage(),
    twoFrom(() => 0),
    [1, 2, "Protocol"]
  )
  gives(
    "end where the offset is ignored",
    byOffset(),
    twoFrom(() => 0),
    [1, 2, "Protocol"]
  )
  gives(
    "end where the last page repeats",
    byPage(),
    twoFrom((q) => Math.min(q.page * 2 - 2, 4)),
    [...range(5), "Protocol"]
  )
  gives(
    "end where the pages wrap around",
    byPage(),
    twoFrom((q) => (q.page * 2 - 2) % 6),
    [...range(5), "Protocol"]
  )
  gives(
    "let hasMore pass an empty page and end on a full one",
    byPage({ hasMore }),
    Stub.on(list, [linked([], "x"), linked([1])]),
    [1]
  )
  gives("end at an offset that cannot move", byOffset({ hasMore }), Stub.on(list, linked([], "x")), ["Protocol"])

  it.effect.each([
    ["maxPages", byPage({ maxPages: 0 })],
    ["timeout", byPage({ timeout: -1 })],
    ["hasMore", byPage({ hasMore: true })],
    ["items", byPage({ items: "results" })],
    ["items", byPage({ items: () => 1 })],
    ["query", byPage({ query: undefined })],
    ["body", byPage({ query: undefined, body: "page" })],
    ["query.offset", byOffset({}, { offset: -1 })],
    ["next", Paginate.byCursor(Movies, list, {}, { query: "cursor" })]
  ])("name a bad option (%#)", ([name, stream]) =>
    Effect.gen(function* () {
      const error = yield* Effect.flip(Stream.runDrain(stream))
      expect(error).toMatchObject({ reason: "InvalidRequest", message: expect.stringContaining(name) })
    }).pipe(stubbed([Stub.on(list, linked([1]))]))
  )
})

describe("Paginate on json-server", () => {
  const movies = Endpoint.get("/movies", {
    query: Schema.partial(
      Schema.Struct({ _page: Schema.Int, _start: Schema.Int, _limit: Schema.Int, id_gte: Schema.Int })
    ),
    success: Schema.Array(Item)
  })
  const input = { query: { _limit: 10 } }
  const next = (page) => page.at(-1) && page.at(-1).id + 1

  it.scopedLive.each([
    ["links", Paginate.byLink(Movies, movies, { query: { _page: 1, _limit: 10 } }), 3],
    ["one page with an empty Link", Paginate.byLink(Movies, movies, { query: { _page: 1, _limit: 50 } }), 1],
    ["page numbers", Paginate.byPage(Movies, movies, input, { query: "_page" }), 4],
    ["offsets", Paginate.byOffset(Movies, movies, input, { query: "_start" }), 4],
    ["cursors", Paginate.byCursor(Movies, movies, input, { query: "id_gte", next }), 4]
  ])("gives every item (%#)", ([, stream, requests]) =>
    Effect.gen(function* () {
      const app = jsonServer.create().use(jsonServer.router({ movies: items(range(25)) }))
      // `serve` has read the body, and `_body` tells Express's parser so.
      const server = yield* serve((_, response) =>
        app(Object.assign(response.req, { _body: true, body: {} }), response)
      )
      expect(yield* drain(stream).pipe(live({ baseUrl: server.url }))).toEqual(range(25))
      expect(server.requests).toHaveLength(requests)
    })
  )
})
