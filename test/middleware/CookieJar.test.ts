import { describe, expect, it } from "@effect/vitest"
import { Context, Effect, Fiber, TestClock } from "effect"
import { Auth, CookieJar, Decoder, Dedupe, Endpoint, SessionPool } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { clientOf, getItem, ok, testOn } from "../contract/harness.js"
import { transports } from "../contract/transports.js"
import { memoryStorage } from "../support/memoryStorage.js"
import { baseUrl, elapsing, Movies, sentCount, stubbed, User, withSession } from "../support/movies.js"
import { printedForms } from "../support/printed.js"
import { reply, serve } from "../support/server.js"

const page = Endpoint.get("/page", { success: Decoder.text })
const login = Endpoint.post("/login", { success: Decoder.text, auth: false })
const late = Endpoint.get("/late")
/** Answers with the cookies that it got, and sets those that the request asks for. */
const echo = (_, { headers }) =>
  Stub.raw(headers["cookie"] ?? "", {
    status: Number(headers["x-status"] ?? 200),
    headers: headers["x-set"] ? { "set-cookie": headers["x-set"] } : {}
  })
const routes = [Stub.on(page, echo), Stub.on(login, echo)]
const set = (line, options = {}) =>
  Movies.call(page, {}, { ...options, headers: { "x-set": line, ...options.headers } })
const cookies = (options = {}) => Movies.call(page, {}, options)
const logIn = (line) => Movies.call(login, {}, { headers: { "x-set": line } })
const holding = () => Stub.hold(Stub.status(204, { headers: { "set-cookie": "late=1" } }))
const signIn = (identity) => User.signIn({ accessToken: "a1" }, { identity })
class Token extends Context.Tag("Token")<Token, string>() {}
class Users extends SessionPool.Tag("Users")<Users>() {}

describe.each(["make", "persisted"])("CookieJar.%s", (kind) => {
  const test = (name, body, { client = stubbed, jarOptions = {}, ...options } = {}) =>
    it.effect(name, () => {
      const [jar, held] = [CookieJar[kind](jarOptions), holding()]
      return Effect.gen(() => body({ jar, held })).pipe(
        client([...routes, Stub.on(late, held)], { middleware: [jar], ...options }),
        Effect.provideService(Token, "nobody"),
        Effect.provide(memoryStorage().layer)
      )
    })

  test("keeps, replaces and deletes cookies, those of failures too", function* () {
    yield* set("a=1, b=2")
    yield* Effect.flip(set("a=3, c=4; Path=/3/page", { headers: { "x-status": 400 } }))
    expect(yield* set("b=; Max-Age=0")).toBe("c=4; a=3; b=2")
    expect(yield* cookies()).toBe("c=4; a=3")
  })

  test("sends a cookie only to its domain, path and scheme", function* () {
    yield* set("host=1; Path=/, wide=1; Domain=example.com; Path=/, safe=1; Secure; Path=/, deep=1; Path=/a%20b")
    yield* set("suffix=1; Domain=com; Path=/, foreign=1; Domain=example.org; Path=/, __Host-a=1; Path=/")
    yield* set("safe=2; Secure; Path=/", { url: "http://api.example.com/page" })
    expect(yield* cookies({ url: "/a%20b/page" })).toBe("deep=1; host=1; wide=1; safe=1")
    expect(yield* cookies({ url: "http://api.example.com/page" })).toBe("host=1; wide=1")
    expect(yield* cookies({ url: "https://www.example.com/page" })).toBe("wide=1")
    expect(yield* cookies({ url: "https://example.org/page" })).toBe("")
  })

  test("takes cookies from addresses and bare host names", function* () {
    for (const host of ["127.0.0.1", "localhost", "[::1]", "backend"]) {
      const url = `http://${host}/page`
      yield* set(`a=1, b=2; Domain=${host}`, { url })
      expect(yield* cookies({ url })).toBe("a=1; b=2")
    }
  })

  test("expires cookies on the Clock, however often they are used", function* () {
    yield* set("a=1; Max-Age=10; Expires=Thu, 01 Jan 1970 00:00:01 GMT, b=2; Expires=Thu, 01 Jan 1970 00:00:20 GMT")
    yield* set(`c=3; Max-Age=${"9".repeat(400)}`)
    for (const [wait, expected] of [
      [9_999, "a=1; b=2; c=3"],
      [1, "b=2; c=3"],
      [10_000, "c=3"],
      ["400 days", ""]
    ]) {
      yield* TestClock.adjust(wait)
      expect(yield* cookies()).toBe(expected)
    }
  })

  test("adds to a caller's own Cookie header, whose cookies win and stay the caller's", function* () {
    yield* set("a=1, b=2")
    expect(yield* set("mine=new", { headers: { cookie: "b=own; mine=old;" } })).toBe("b=own; mine=old; a=1")
    expect(yield* cookies()).toBe("a=1; b=2")
  })

  test("keeps the cookies of a call's own credential apart, but not for a CSRF token", function* () {
    const ann = { headers: { authorization: "Bearer ann" } }
    yield* Effect.all([set("a=1"), set("ann=1", ann), set("key=1", { url: "page?api_key=k" })])
    expect(yield* cookies(ann)).toBe("ann=1")
    expect(yield* cookies({ headers: { authorization: "Bearer bob" } })).toBe("")
    expect(yield* cookies({ headers: { "x-csrf-token": "t" } })).toBe("a=1")
  })

  test(
    "keeps a jar for each identity, none for public calls of many users, and drops the stalest",
    function* () {
      const as = (token, call) => Effect.provideService(call, Token, token)
      yield* Effect.all([as("ann", set("u=ann")), as("bob", set("u=bob")), as("ann", logIn("p=1"))])
      expect(yield* Effect.all([as("ann", cookies()), as("bob", cookies()), logIn("")])).toEqual(["u=ann", "u=bob", ""])
      yield* as("cy", set("u=cy"))
      expect(yield* Effect.all([as("ann", cookies()), as("bob", cookies())])).toEqual(["", "u=bob"])
    },
    { auth: Auth.bearer(Token), jarOptions: { maxJars: 2 } }
  )

  test(
    "gives no user of a pool the cookies of a public call or of another user",
    function* () {
      yield* Effect.forEach(["ann", "bob"], (user) => Users.signIn(user, { accessToken: "a1" }))
      yield* Effect.all([logIn("sid=ann"), set("u=ann")]).pipe(Users.as("ann"))
      expect(yield* Effect.all([cookies(), logIn("")]).pipe(Users.as("bob"))).toEqual(["", ""])
      yield* Users.signOut("bob")
      expect(yield* cookies().pipe(Users.as("ann"))).toBe("u=ann")
    },
    {
      auth: Users.auth,
      client:
        (...given) =>
        (effect) =>
          effect.pipe(stubbed(...given), Effect.provide(Users.layer({ refresh: () => Effect.never })))
    }
  )

  test(
    "hands the cookies of a public login to the user, and never the user's to a public call",
    function* () {
      yield* logIn("sid=1")
      yield* signIn("ann")
      expect(yield* set("own=1")).toBe("sid=1")
      expect(yield* logIn("sid=; Max-Age=0")).toBe("sid=1")
      expect(yield* cookies()).toBe("own=1")
    },
    { client: withSession }
  )

  test(
    "forgets on sign-out, and a late response brings nothing back",
    function* ({ held }) {
      yield* Effect.all([logIn("sid=1"), signIn("ann"), set("a=1")])
      const call = yield* Effect.zipLeft(Effect.fork(Movies.call(late)), held.arrived)
      yield* Effect.all([User.signOut, signIn("ann"), held.release, Fiber.join(call)])
      expect([yield* cookies(), yield* logIn("")]).toEqual(["", ""])
    },
    { client: withSession }
  )

  test("is emptied by clear, and a late response brings nothing back", function* ({ held, jar }) {
    yield* set("a=1")
    const call = yield* Effect.zipLeft(Effect.fork(Movies.call(late)), held.arrived)
    yield* Effect.all([jar.clear, held.release, Fiber.join(call)])
    expect([yield* set("b=2"), yield* cookies()]).toEqual(["", "b=2"])
  })

  test("bounds cookies by size and number, at the cost of the site that sets most", function* () {
    const url = "https://example.org/page"
    const many = (count, value) => Array.from({ length: count }, (_, at) => `c${at}=${value}`).join(", ")
    yield* set(`a=1, big=${"x".repeat(4094)}, junk`)
    yield* set(many(300, "1"), { url })
    expect((yield* cookies({ url })).split("; ")).toHaveLength(179)
    yield* set(many(30, "x".repeat(4000)), { url })
    expect((yield* cookies({ url })).length).toBeLessThan(65_536)
    expect(yield* cookies()).toBe("a=1")
  })

  test("hides every cookie's value in errors", function* () {
    yield* set(Array.from({ length: 20 }, (_, at) => `c${at}=hush-${at}`).join(", "))
    const error = yield* Effect.flip(cookies({ headers: { "x-status": 400, cookie: "own=hush-own" } }))
    expect(error.text).toContain("c0=<redacted>")
    expect(printedForms(error)).not.toContain("hush")
  })

  it.effect("names a bad option", () =>
    Effect.void.pipe(
      stubbed([], { middleware: [CookieJar[kind]({ maxJars: 0 })] }),
      Effect.provide(memoryStorage().layer),
      Effect.flip,
      Effect.map((error) => expect(String(error)).toContain("maxJars"))
    )
  )
})

describe("a stored cookie jar", () => {
  const key = "effect-networking/cookies/Movies"
  const inProcess = (storage, use, client = stubbed, more = []) => {
    const jar = CookieJar.persisted()
    return use(jar).pipe(client([...routes, ...more], { middleware: [jar] }), Effect.provide(storage.layer))
  }

  it.effect("loses no cookie among processes that write at once", () =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      const pairs = Array.from({ length: 10 }, (_, at) => `c${at}=1`)
      yield* Effect.forEach(pairs, (pair) => inProcess(storage, () => set(pair)), { concurrency: "unbounded" }).pipe(
        Effect.withMaxOpsBeforeYield(20)
      )
      expect((yield* inProcess(storage, () => cookies())).split("; ").sort()).toEqual(pairs)
    })
  )

  it.effect("keeps a login's cookie for the next process, and stores nothing after sign-out", () =>
    Effect.gen(function* () {
      const storage = memoryStorage()
      const run = (...steps) => inProcess(storage, () => Effect.all(steps), withSession)
      yield* run(logIn("sid=1"), signIn("ann@example.com"))
      expect(JSON.stringify([...storage.data])).not.toContain("ann@")
      expect((yield* run(signIn("bob"), cookies()))[1]).toBe("")
      expect((yield* run(signIn("ann@example.com"), cookies(), User.signOut))[1]).toBe("sid=1")
      expect(storage.data.size).toBe(0)
    })
  )

  it.effect("is not refilled by a late response after another process has cleared it", () =>
    Effect.gen(function* () {
      const [storage, held] = [memoryStorage(), holding()]
      const call = yield* Effect.fork(
        inProcess(storage, () => Effect.all([set("a=1"), Movies.call(late)]), stubbed, [Stub.on(late, held)])
      )
      yield* Effect.all([held.arrived, inProcess(storage, (jar) => jar.clear), held.release, Fiber.join(call)])
      expect(storage.data.size).toBe(0)
    })
  )

  it.effect.each([
    [0, "{hush", "is damaged"],
    [0, '{"version":2}', "newer release"],
    [1, '{"version":1,"cookies":[{"value":"hush"}]}', "is damaged"],
    [1, '{"version":2}', "newer release"]
  ])("fails calls and leaves a record as it is until clear: %j", ([at, text, words]) => {
    const storage = memoryStorage()
    return inProcess(storage, (jar) =>
      Effect.gen(function* () {
        yield* set("a=1")
        const place = [...storage.data.keys()][at]
        storage.data.set(place, text)
        const error = yield* Effect.flip(set("b=2"))
        expect(error).toMatchObject({ reason: "Storage", message: expect.stringContaining(words) })
        expect(printedForms(error)).not.toContain("hush")
        expect([storage.data.get(place), yield* sentCount]).toEqual([text, 1])
        yield* Effect.all([jar.clear, set("c=3")])
        expect(yield* cookies()).toBe("c=3")
      })
    )
  })

  it.effect("reports a cookie that it cannot store, and finishes a removal that failed before the next call", () => {
    const storage = memoryStorage()
    return inProcess(storage, (jar) =>
      Effect.gen(function* () {
        yield* set("a=1")
        storage.faults.add("set").add("remove")
        expect(yield* Effect.flip(set("b=2"))).toMatchObject({ reason: "Storage", unsent: false })
        expect(yield* Effect.flip(jar.clear)).toMatchObject({ reason: "Storage" })
        storage.faults.clear()
        expect(yield* cookies()).toBe("")
      })
    )
  })

  it.effect("opens records of format 1", () => {
    const storage = memoryStorage()
    const records = JSON.parse(readFileSync(new URL("../fixtures/cookies-v1.json", import.meta.url), "utf8"))
    for (const [place, record] of Object.entries(records)) storage.data.set(place, JSON.stringify(record))
    expect(storage.data.has(key)).toBe(true)
    return Effect.map(
      inProcess(storage, () => cookies()),
      (sent) => expect(sent).toBe("sid=abc; theme=dark")
    )
  })
})

describe.each(transports)("CookieJar on %s", (_, transport) => {
  testOn(transport)("follows each hop of a redirect, and leaves the hop's query alone", function* () {
    const other = yield* serve(ok)
    const expires = "Expires=Fri, 01 Jan 2100 00:00:00 GMT"
    const server = yield* serve((request, response) =>
      (request.url === "/item"
        ? reply(302, "", { location: "/second", "set-cookie": [`state=n0nce; ${expires}`, "only=1; Path=/second"] })
        : reply(302, "", { location: `${other.url}/third?state=n0nce`, "set-cookie": "b=2" }))(request, response)
    )
    const api = yield* clientOf(server.url, { middleware: [CookieJar.make()] })
    yield* api.call(getItem, {}, { headers: { cookie: "own=1" } })
    expect(server.requests.map(({ headers }) => headers.cookie)).toEqual(["own=1", "own=1; only=1; state=n0nce"])
    // Cookies do not tell ports apart.
    expect(other.requests).toMatchObject([{ url: "/third?state=n0nce", headers: { cookie: "state=n0nce; b=2" } }])
  })
})

it.effect("a redirect to another host carries that host's cookies only", () => {
  const hop = (location, line) => Stub.status(302, { headers: { location, "set-cookie": line } })
  const there = "https://example.org/3/page"
  const script = [hop(there, "home=1"), hop(`${baseUrl}/page`, "away=1"), hop(there, "home=2"), Stub.raw("")]
  return Effect.gen(function* () {
    yield* cookies()
    expect((yield* Stub.requests).map(({ headers }) => headers["cookie"])).toEqual([
      undefined,
      undefined,
      "home=1",
      "away=1"
    ])
  }).pipe(stubbed([Stub.on(page, script)], { middleware: [CookieJar.make()] }))
})

it.effect("the response to a public call with a login's cookie is not shared, and its retry has the cookie too", () => {
  const news = Endpoint.get("/news", { auth: false })
  const script = [Stub.status(503), Stub.status(204), Stub.status(204)].map((step) => Stub.delay(step, 10))
  return Effect.gen(function* () {
    yield* logIn("sid=1")
    yield* elapsing(Effect.all([Movies.call(news), Movies.call(news)], { concurrency: 2 }))
    expect((yield* Stub.requests).slice(1).map(({ headers }) => headers["cookie"])).toEqual(Array(3).fill("sid=1"))
  }).pipe(withSession([...routes, Stub.on(news, script)], { middleware: [Dedupe.make(), CookieJar.make()] }))
})
