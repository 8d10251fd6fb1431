import { Effect, Redacted, Schema, Stream } from "effect"
import { Auth, Body, Endpoint } from "effect-networking"
import { expect } from "vitest"
import { freePort } from "../support/process.js"
import { reply, script, serve } from "../support/server.js"
import { getItem, Item, item, ok, postItem, redirect, setUp, type Test } from "./harness.js"

export const redirects = (test: Test) => {
  for (const [name, auth] of Object.entries({
    "a bearer token": Auth.bearer("s3cret-value"),
    "an API key in a header": Auth.apiKey({ header: "x-custom", value: "s3cret-value" }),
    "an API key in the query": Auth.apiKey({ query: "k", value: "s3cret-value" })
  })) {
    test(`${name} stays behind when the origin changes, even where the location repeats the query`, function* () {
      const other = yield* serve(ok)
      const { api, server } = yield* setUp(
        (request, response) => redirect(302, other.url + request.url)(request, response),
        { auth, headers: { cookie: "id=s3cret-cookie", "x-tenant": Redacted.make("s3cret-tenant") } }
      )
      expect(yield* api.response(getItem)).toMatchObject({ value: item, url: `${other.url}/item` })
      expect(JSON.stringify(server.requests)).toContain("s3cret-value")
      expect(JSON.stringify(other.requests)).not.toContain("s3cret")
    })

    test(`${name} follows a redirect within the origin`, function* () {
      const { api, server } = yield* setUp(script(redirect(302, "/moved"), ok), { auth })
      expect(yield* api.response(getItem)).toMatchObject({ value: item, url: `${server.url}/moved` })
      expect(JSON.stringify(server.requests[1])).toContain("s3cret-value")
    })
  }

  for (const [status, method, becomes] of [
    [301, "post", "GET"],
    [302, "post", "GET"],
    [303, "post", "GET"],
    [307, "post", "POST"],
    [308, "post", "POST"],
    [301, "put", "PUT"],
    [302, "put", "PUT"],
    [303, "put", "GET"]
  ] as const) {
    test(`a ${status} turns a ${method} into a ${becomes}, and only a GET loses the body`, function* () {
      const { api, server } = yield* setUp(script(redirect(status, "/moved"), ok))
      yield* api.call(Endpoint[method]("/item", { body: Item }), { body: item })
      const second = server.requests[1]!
      expect([second.method, second.url, String(second.body), second.headers["content-type"]]).toEqual(
        becomes === "GET"
          ? ["GET", "/moved", "", undefined]
          : [becomes, "/moved", JSON.stringify(item), "application/json"]
      )
    })
  }

  test("a loop ends after 10 redirects, and is not retried", function* () {
    const { api, server } = yield* setUp(redirect(302, "/item"))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "Redirect" })
    expect(server.requests).toHaveLength(11)
  })

  test("a location in UTF-8 is kept, and its fragment is not sent", function* () {
    const { api, server } = yield* setUp(script(redirect(302, Buffer.from("/café#top").toString("latin1")), ok))
    yield* api.call(getItem)
    expect(server.requests[1]!.url).toBe("/caf%C3%A9")
  })

  test("a location that is not HTTP is refused", function* () {
    const { api } = yield* setUp(redirect(302, "data:application/json,{}"))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ reason: "Redirect" })
  })

  test("a 302 with no location is an ApiError", function* () {
    const { api } = yield* setUp(reply(302))
    expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ _tag: "ApiError", status: 302 })
  })

  test("a 307 is refused for a body that cannot be sent twice", function* () {
    const { api, server } = yield* setUp(script(redirect(307, "/moved"), ok))
    const body = { stream: Stream.make(Buffer.from("once")) }
    const error = yield* Effect.flip(api.call(Endpoint.put("/file", { body: Body.stream }), { body }))
    expect(error).toMatchObject({ reason: "Redirect" })
    expect(server.requests).toHaveLength(1)
  })

  test("a 307 does not take a password to another origin", function* () {
    const other = yield* serve(ok)
    const { api } = yield* setUp(redirect(307, other.url))
    const logIn = Endpoint.post("/login", { body: Schema.Struct({ password: Schema.String }) })
    expect(yield* Effect.flip(api.call(logIn, { body: { password: "s3cret" } }))).toMatchObject({ reason: "Redirect" })
    expect(other.counts.accepted).toBe(0)
  })

  test("a POST is not resent where its redirect leads to a refused port", function* () {
    const { api, server } = yield* setUp(redirect(303, `http://127.0.0.1:${yield* freePort}/`))
    expect(yield* Effect.flip(api.call(postItem, { body: item }))).toMatchObject({ reason: "Transport" })
    expect(server.requests).toHaveLength(1)
  })
}
