import { Cookies, FetchHttpClient, HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { ResponseError } from "@effect/platform/HttpClientError"
import { NodeHttpClient } from "@effect/platform-node"
import { Effect, Layer, Ref, Schema, Stream, Tracer } from "effect"
import { Auth, Body, Decoder, Dedupe, Endpoint, FetchTransport, HttpCache, Paginate } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { gzipSync } from "node:zlib"
import { Agent } from "undici"
import { describe, expect } from "vitest"
import { endless, getItem, item, ok, postItem, redirect, setUp, testOn } from "../../contract/harness.js"
import { hang, json, reply, script, serve } from "../../support/server.js"

const token = "s3cret-0f-the-http-client"
const getText = Endpoint.get("/item", { success: Decoder.text })
const getBytes = Endpoint.get("/item", { success: Decoder.bytes })
const binary = Uint8Array.from([0xff, 0xfe, 0, 0x80, 1])

/** A server, and a client of it whose HttpClient is wrapped. */
const wrapped = (wrap, handler, options?) => Effect.updateService(setUp(handler, options), HttpClient.HttpClient, wrap)
/** Changes the request below the stage at which `mapRequest` does. */
const late = (change) => (client) => HttpClient.transform(client, (_, request) => client.execute(change(request)))
const repeatingTheQuery = (other) => (request, response) => redirect(302, other.url + request.url)(request, response)

let issued = 0
const adders = {
  "a bearer token": HttpClient.mapRequest(HttpClientRequest.bearerToken(token)),
  "a header of any name": HttpClient.mapRequestInput(HttpClientRequest.setHeader("x-tenant", token)),
  "a new token each time": HttpClient.mapRequestEffect((request) =>
    Effect.sync(() => HttpClientRequest.bearerToken(request, `${token}-${++issued}`))
  ),
  "a key in the query": HttpClient.mapRequest(HttpClientRequest.setUrlParam("k", token)),
  cookies: HttpClient.withCookiesRef(Ref.unsafeMake(Cookies.fromSetCookie(`id=${token}`))),
  "a token in a transform": late(HttpClientRequest.bearerToken(token))
}

for (const [name, transport] of Object.entries({
  fetch: FetchHttpClient.layer,
  FetchTransport: FetchTransport.layer(),
  undici: NodeHttpClient.layerUndici,
  "node:http": NodeHttpClient.layer,
  NodeTransport: NodeTransport.layer({ proxy: false })
})) {
  const test = testOn(transport)

  describe(`an HttpClient on ${name} that adds`, () => {
    for (const [what, wrap] of Object.entries(adders)) {
      test(`${what}: it follows a redirect within the origin, and no other`, function* () {
        const other = yield* serve(script(redirect(302, "/end"), ok))
        const { api, server } = yield* wrapped(wrap, script(redirect(302, "/moved"), repeatingTheQuery(other)))
        expect(yield* api.call(getItem)).toEqual(item)
        expect(server.requests.map((request) => JSON.stringify(request).includes(token))).toEqual([true, true])
        expect(other.requests).toHaveLength(2)
        expect(JSON.stringify(other.requests)).not.toContain("s3cret")
      })

      test(`${what}: it does not follow a page's link to another origin`, function* () {
        const other = yield* serve(json([2]))
        const { api } = yield* wrapped(wrap, json([1], 200, { link: `<${other.url}/2>; rel="next"` }))
        const list = Endpoint.get("/list", { success: Schema.Array(Schema.Number) })
        expect([...(yield* Stream.runCollect(Paginate.byLink(api, list, {})))]).toEqual([1, 2])
        expect(JSON.stringify(other.requests)).not.toContain("s3cret")
      })
    }

    test("a query in a transform: the redirect fails, since it cannot be taken out", function* () {
      const other = yield* serve(ok)
      const { api } = yield* wrapped(late(HttpClientRequest.setUrlParam("k", token)), redirect(302, other.url))
      expect((yield* Effect.flip(api.call(getItem))).message).toContain("own query to another origin")
      expect(other.counts.accepted).toBe(0)
    })

    test("a header for the other origin alone: it is sent", function* () {
      const other = yield* serve(ok)
      const forOther = (request) =>
        HttpClientRequest.setHeader(request, request.url.startsWith(other.url) ? "x-cdn" : "x-api", "1")
      const { api } = yield* wrapped(HttpClient.mapRequest(forOther), redirect(302, other.url))
      yield* api.call(getItem)
      expect(other.requests[0].headers).toMatchObject({ "x-cdn": "1" })
    })

    test("a token: it goes where the call's own `url` says", function* () {
      const other = yield* serve(ok)
      const { api } = yield* wrapped(adders["a bearer token"], ok)
      yield* api.call(getItem, {}, { url: other.url })
      expect(other.requests[0].headers.authorization).toBe(`Bearer ${token}`)
    })

    test("each user's token: no user gets another's response", function* () {
      let user = "ann"
      const { api } = yield* wrapped(
        HttpClient.mapRequest((request) => HttpClientRequest.bearerToken(request, user)),
        (request, response) =>
          reply(200, request.headers.authorization, { "cache-control": "max-age=60" })(request, response),
        { middleware: [HttpCache.memory(), Dedupe.make()] }
      )
      expect(yield* api.call(getText)).toBe("Bearer ann")
      user = "bob"
      expect(yield* api.call(getText)).toBe("Bearer bob")
    })

    test("a token that it fetches on a 401: that request keeps its own credentials", function* () {
      const issuer = yield* serve(reply(200, "fresh"))
      const renewing = (client) =>
        HttpClient.transform(client, (first, request) =>
          Effect.gen(function* () {
            const response = yield* first
            if (response.status !== 401) return response
            const fresh = yield* (yield* client.get(issuer.url, { headers: { authorization: "Basic abc" } })).text
            return yield* client.execute(HttpClientRequest.bearerToken(request, fresh))
          })
        )
      const { api, server } = yield* wrapped(renewing, script(reply(401), ok))
      expect(yield* api.call(getItem)).toEqual(item)
      expect([issuer, server].map(({ requests }) => requests.at(-1).headers.authorization)).toEqual([
        "Basic abc",
        "Bearer fresh"
      ])
    })
  })

  describe(`an HttpClient on ${name} that follows redirects`, () => {
    for (const [what, wrap] of Object.entries({
      alone: HttpClient.followRedirects(),
      "around a token": (client) => HttpClient.followRedirects(adders["a token in a transform"](client)),
      "with its own rule for spans": (client) =>
        HttpClient.followRedirects(HttpClient.withTracerDisabledWhen(client, () => false))
    })) {
      test(`${what}: no credential leaves the origin, or gets into a span`, function* () {
        const other = yield* serve(ok)
        const options = { auth: Auth.apiKey({ query: "k", value: "s3cret-key" }), headers: { "x-own": "s3cret" } }
        const { api } = yield* wrapped(wrap, repeatingTheQuery(other), options)
        const spans = []
        const real = yield* Effect.tracer
        const span = (...all) => spans[spans.push(real.span(...all)) - 1]
        const response = yield* Effect.withTracer(api.response(getItem), Tracer.make({ ...real, span }))
        expect(response).toMatchObject({ value: item, url: `${other.url}/item` })
        expect(JSON.stringify(other.requests)).not.toContain("s3cret")
        expect(spans.map(({ name }) => name)).toEqual(["GET /item"])
      })
    }

    test("takes no password to another origin", function* () {
      const other = yield* serve(ok)
      const { api } = yield* wrapped(HttpClient.followRedirects(), redirect(307, other.url))
      const logIn = Endpoint.post("/login", { body: Schema.Struct({ password: Schema.String }) })
      expect(yield* Effect.flip(api.call(logIn, { body: { password: token } }))).toMatchObject({ reason: "Redirect" })
      expect(other.counts.accepted).toBe(0)
    })
  })

  describe(`an HttpClient on ${name} that reads`, () => {
    const reading = (part) =>
      HttpClient.tap((response) => (part === "json" ? response.json : Effect.ignore(response[part])))

    for (const part of ["text", "json"]) {
      test(`the ${part}: calls, streams and errors still get the body, from one request each`, function* () {
        const { api, server } = yield* wrapped(reading(part), script(ok, ok, json({ why: "no" }, 400)))
        expect(yield* api.call(getItem)).toEqual(item)
        expect(yield* Stream.mkString(api.stream(getText))).toBe(JSON.stringify(item))
        expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ status: 400, text: '{"why":"no"}' })
        expect(server.requests).toHaveLength(3)
      })
    }

    for (const [part, works] of Object.entries({
      text: ["fetch", "FetchTransport", "NodeTransport"],
      arrayBuffer: ["fetch", "FetchTransport", "NodeTransport", "undici"]
    })) {
      for (const [what, answer] of Object.entries({
        "bytes that are no text": reply(200, binary),
        "a compressed body": reply(200, gzipSync(binary), { "content-encoding": "gzip" })
      })) {
        test(`the ${part} of ${what}: the call gets them exactly, or says why not`, function* () {
          const { api, server } = yield* wrapped(reading(part), answer)
          const outcome = yield* Effect.merge(api.call(getBytes))
          if (works.includes(name)) expect([...outcome]).toEqual([...binary])
          else expect(outcome.message).toContain("Protocol: the HttpClient has read the body")
          expect(server.requests).toHaveLength(1)
        })
      }
    }

    test("the stream: the call fails, and never takes the empty rest for the body", function* () {
      const { api } = yield* wrapped(
        HttpClient.tap((response) => Stream.runDrain(response.stream)),
        ok,
        { retry: false }
      )
      expect((yield* Effect.flip(api.call(getText))).message).toMatch(/has read the body|has been read already/)
    })

    test("JSON from an error page: the status is the error", function* () {
      const { api } = yield* wrapped(reading("json"), reply(404, "<html>"))
      expect(yield* Effect.flip(api.call(getItem))).toMatchObject({ _tag: "ApiError", status: 404, text: "<html>" })
    })

    test("nothing, while the connection is cut: half a body is no success", function* () {
      let cut
      const slow = HttpClient.tap(() =>
        Effect.suspend(() => (cut(), server.until(() => server.counts.open === 0))).pipe(
          // The client's side of the socket learns of the cut a few turns of the event loop later.
          Effect.zipRight(
            Effect.repeatN(
              Effect.async((resume) => void setImmediate(resume, Effect.void)),
              5
            )
          )
        )
      )
      const half = (_, response) => (response.write("half"), (cut = () => response.destroy()))
      const { api, server } = yield* wrapped(slow, half, { retry: false })
      expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "Transport" })
    })
  })

  describe(`an HttpClient on ${name} that retries or filters`, () => {
    const upload = Endpoint.put("/file", { body: Body.stream })
    const retrying = HttpClient.retryTransient({ times: 2 })

    test("gives the last response, and sends a replayable body whole each time", function* () {
      const { api, server } = yield* wrapped(retrying, script(reply(503, "busy"), ok), { retry: false })
      const seen = []
      const onUploadProgress = ({ bytes }) => void seen.push(bytes)
      yield* api.call(upload, { body: new Blob(["whole"]) }, { onUploadProgress })
      expect([server.requests.map(({ body }) => String(body)), seen]).toEqual([
        ["whole", "whole"],
        [5, 5]
      ])
    })

    test("cannot send the rest of a stream as the whole", function* () {
      const { api, server } = yield* wrapped(retrying, script(reply(503), ok))
      const parts = [Buffer.from("once")].values()
      const body = { stream: Stream.suspend(() => Stream.fromIterable([...parts])) }
      expect((yield* Effect.flip(api.call(upload, { body }))).message).toContain("the HttpClient reads it twice")
      expect(server.requests).toHaveLength(1)
    })

    test("a success that it refuses is an error, and is not sent again", function* () {
      const refuse = (response) =>
        new ResponseError({ request: response.request, response, reason: "Decode", description: "bad signature" })
      const { api, server } = yield* wrapped(
        HttpClient.filterOrFail(() => false, refuse),
        ok
      )
      expect((yield* Effect.flip(api.call(getItem))).message).toContain("refused the 200 response: bad signature")
      expect(server.requests).toHaveLength(1)
    })

    test("a response that it puts in place of the server's is the one read, within the limit", function* () {
      const replace = HttpClient.transformResponse(Effect.tap((response) => response.text))
      const swap = (client) =>
        HttpClient.transformResponse(
          replace(client),
          Effect.map(({ request }) => HttpClientResponse.fromWeb(request, new Response('{"name":"other"}')))
        )
      const { api } = yield* wrapped(swap, reply(200, "{}"))
      expect(yield* api.call(postItem, { body: item })).toEqual({ name: "other" })
      expect(yield* Effect.flip(api.call(getItem, {}, { maxResponseBytes: 4 }))).toMatchObject({ reason: "TooLarge" })
    })
  })
}

describe("fetch", () => {
  const withInit = (init) =>
    testOn(Layer.provide(FetchHttpClient.layer, Layer.succeed(FetchHttpClient.RequestInit, init)))

  withInit({ headers: { Authorization: `Bearer ${token}`, "x-tenant": token } })(
    "the headers of a RequestInit stay behind when the origin changes",
    function* () {
      const other = yield* serve(ok)
      const { api, server } = yield* setUp(script(redirect(302, "/moved"), redirect(302, other.url)))
      expect(yield* api.call(getItem)).toEqual(item)
      expect(server.requests[1].headers).toMatchObject({ authorization: `Bearer ${token}`, "x-tenant": token })
      expect(JSON.stringify(other.requests)).not.toContain("s3cret")
    }
  )

  withInit({})("a wrapper reads no more than maxResponseBytes", function* () {
    const { api } = yield* wrapped(
      HttpClient.tap((response) => response.text),
      endless(200),
      { maxResponseBytes: 100_000 }
    )
    expect(yield* Effect.flip(api.call(getText))).toMatchObject({ reason: "TooLarge" })
  })

  for (const [part, handler] of Object.entries({ headers: hang, body: (_, response) => response.write("half") })) {
    withInit({ dispatcher: new Agent({ [`${part}Timeout`]: 1 }) })(`its own cap on the ${part} is named`, function* () {
      const { api } = yield* setUp(handler, { timeout: Infinity, retry: false })
      const error = yield* Effect.flip(api.call(getText))
      expect(error).toMatchObject({ reason: "Timeout", message: expect.stringContaining("allows 300 s of silence") })
    })
  }
})
