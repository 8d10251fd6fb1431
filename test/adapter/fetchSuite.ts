/** What `Adapter.fetch` does on the wire. It holds on every transport. */
import { Readable } from "node:stream"
import { gzipSync } from "node:zlib"
import { Limit } from "effect-networking"
import { expect, it } from "vitest"
import { drop, hang, reply, script } from "../support/server.js"
import { echo, holding, listen, rejection, start as startOn, text, troubled } from "./harness.js"

const streamOf = (...chunks) => ReadableStream.from(chunks.map((chunk) => Buffer.from(chunk)))

export const fetchSuite = (transport) => {
  const start = (handler, options = {}) => startOn(handler, { transport, ...options })

  it("carries any method, with its body", async () => {
    const { fetch, server } = await start(echo)
    for (const method of ["PROPFIND", "REPORT", "delete", "Put", "PATCH"]) {
      expect(await (await fetch("/x", { method, body: method })).text()).toBe(method)
      expect(await (await fetch(new Request(server.url, { method, body: "r" }))).text()).toBe("r")
    }
    const methods = [...new Set(server.requests.map(({ method }) => method))]
    expect(methods).toEqual(["PROPFIND", "REPORT", "DELETE", "PUT", "PATCH"])
  })

  it.each([
    ["a string", () => "héllo", "héllo", "text/plain;charset=UTF-8"],
    ["a view", () => new DataView(Uint8Array.of(0, 104, 105, 0).buffer, 1, 2), "hi", "application/octet-stream"],
    ["a Blob", () => new Blob(["a,b"], { type: "text/csv" }), "a,b", "text/csv"],
    ["a form", () => new URLSearchParams({ a: "b c" }), "a=b+c", "application/x-www-form-urlencoded;charset=UTF-8"],
    ["a stream", () => streamOf("one", "two"), "onetwo", "application/octet-stream"],
    ["a Node stream", () => Readable.from(["one", "two"]), "onetwo", "application/octet-stream"]
  ])("resends %s after a 503 and a 401", async (_, body, sent, type) => {
    const { fetch, server } = await start(troubled(echo))
    expect(await (await fetch("/x", { method: "PUT", body: body() })).text()).toBe(sent)
    const seen = server.requests.map(({ body, headers }) => [String(body), headers["content-type"]])
    expect(seen).toEqual(Array(3).fill([sent, type]))
  })

  it.each(["init", "Request"])("resends a FormData, given in %s, with its length", async (where) => {
    const { fetch, server } = await start(troubled(reply(204)))
    const body = new FormData()
    body.append("title", "Tide")
    body.append("poster", new File(["png"], "a.png", { type: "image/png" }))
    const init = { method: "PUT", body }
    await (where === "init" ? fetch("/x", init) : fetch(new Request(server.url, init)))
    const last = server.requests[2]
    const form = await new Response(last.body, { headers: last.headers }).formData()
    expect([form.get("title"), form.get("poster").name, await form.get("poster").text()]).toEqual([
      "Tide",
      "a.png",
      "png"
    ])
    expect(last.headers["content-length"]).toBe(String(last.body.length))
  })

  it.each([401, 503])("sends a body past maxReplayBytes once, whole, and gives the %i", async (status) => {
    const options = { adapter: { maxReplayBytes: 1000 }, retry: { anyMethodStatuses: [503] } }
    const { fetch, server } = await start(reply(status, "no"), options)
    const response = await fetch(new Request(server.url, { method: "PUT", body: "x".repeat(200_000) }))
    expect([response.status, await response.text()]).toEqual([status, "no"])
    expect(server.requests.map(({ body }) => body.length)).toEqual([200_000])
  })

  it("sends a stream as it is produced", async () => {
    let arrived
    const first = new Promise((resolve) => (arrived = resolve))
    const { fetch } = await start(echo, { serving: { onUpload: () => arrived() } })
    const body = ReadableStream.from(
      (async function* () {
        yield Buffer.from("one")
        await first
        yield Buffer.from("two")
      })()
    )
    expect(await (await fetch("/x", { method: "POST", body })).text()).toBe("onetwo")
  })

  it("fails where the body's stream fails, and the server gets no whole request", async () => {
    const { fetch, server } = await start(echo)
    const body = ReadableStream.from(
      (async function* () {
        yield Buffer.from("one")
        throw new Error("the disk is gone")
      })()
    )
    const error = await rejection(fetch("/x", { method: "PUT", body }))
    expect([error.name, error.cause.message]).toEqual(["TypeError", expect.stringContaining("the disk is gone")])
    expect(server.requests).toEqual([])
  })

  it.each([
    [200, 3_000_000],
    [404, 100_000],
    [401, 3_000_000],
    [503, 3_000_000]
  ])("gives all of a %i with %i bytes, on one permit", async (status, size) => {
    const body = Buffer.alloc(size, "abcdefg")
    const { fetch } = await start(reply(status, body), { middleware: [Limit.concurrency(1)] })
    for (const _ of [1, 2]) {
      const response = await fetch("/x")
      expect([response.status, body.equals(Buffer.from(await response.arrayBuffer()))]).toEqual([status, true])
    }
  })

  it("decompresses, and keeps each Set-Cookie line", async () => {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"]
    const { fetch } = await start(reply(400, gzipSync("plain"), { "content-encoding": "gzip", "set-cookie": cookies }))
    const response = await fetch("/x")
    expect([await response.text(), response.headers.get("content-encoding")]).toEqual(["plain", null])
    expect(response.headers.getSetCookie()).toEqual(cookies)
  })

  it("has no body for 204, 205, 304 and HEAD", async () => {
    const { fetch } = await start((request, response) => reply(Number(request.url.slice(-3)))(request, response))
    for (const status of [204, 205, 304]) expect(await fetch(`/${status}`)).toMatchObject({ status, body: null })
    expect(await fetch("/200", { method: "head" })).toMatchObject({ status: 200, body: null })
  })

  it.each([200, 500])("gives the start of a %i before its end, and cancel frees the connection", async (status) => {
    const { fetch, server } = await start(holding([], undefined, status), { retry: false })
    const reader = (await fetch("/x")).body.getReader()
    expect(text((await reader.read()).value)).toBe("first")
    const waiting = reader.read()
    await reader.cancel()
    expect((await waiting).done).toBe(true)
    await server.until(() => server.counts.pending === 0)
  })

  it("frees the connection of a streamed 503, 401 and 302 that it does not give", async () => {
    const stream = { "content-type": "text/event-stream", location: "/y" }
    const dropped = [503, 401, 302].map((status) => holding([], stream, status))
    const { fetch, server } = await start(script(...dropped, holding()))
    const response = await fetch("/x")
    await server.until(() => server.counts.pending === 1)
    expect([response.status, server.requests.length]).toEqual([200, 4])
  })

  it("rejects with the signal's reason before, during and after the headers", async () => {
    const { fetch, server } = await start(script(hang, holding()))
    const reason = new Error("enough")
    expect(await rejection(fetch("/x", { signal: AbortSignal.abort(reason) }))).toBe(reason)

    const during = new AbortController()
    const waiting = rejection(fetch(new Request(server.url, { signal: during.signal })))
    await server.until(() => server.requests.length === 1)
    during.abort()
    expect((await waiting).name).toBe("AbortError")

    const after = new AbortController()
    const reading = rejection((await fetch("/x", { signal: after.signal })).text())
    after.abort(reason)
    expect(await reading).toBe(reason)
    await server.until(() => server.counts.pending === 0)
    expect(server.requests).toHaveLength(2)
  })

  it("cancels the body's stream on an abort", async () => {
    const controller = new AbortController()
    const { fetch } = await start(echo, { serving: { onUpload: () => controller.abort() } })
    let cancel
    const cancelled = new Promise((resolve) => (cancel = resolve))
    const body = new ReadableStream({ start: (source) => source.enqueue(Buffer.from("one")), cancel })
    expect((await rejection(fetch("/x", { method: "POST", body, signal: controller.signal }))).name).toBe("AbortError")
    await cancelled
  })

  it("fails with a TypeError where there is no response, or the body breaks off", async () => {
    const held = []
    const { fetch } = await start(script(drop, holding(held)), { retry: false })
    const error = await rejection(fetch("/x"))
    expect(error).toBeInstanceOf(TypeError)
    expect([error.message, error.cause._tag, error.cause.reason]).toEqual(["fetch failed", "LoadingError", "Transport"])
    const response = await fetch("/x")
    held[0].destroy()
    expect(await rejection(response.text())).toBeInstanceOf(TypeError)
  })

  it("follows, shows or refuses a redirect, and keeps credentials from another origin", async () => {
    const other = await listen(reply(200, "there"))
    const location = `${other.url}/y`
    const { fetch, server } = await start(reply(302, "moved", { location }), { headers: { "x-api-key": "k" } })
    const followed = await fetch("/x", { headers: { "x-own-token": "t" } })
    for (const response of [followed.clone().clone(), followed]) {
      expect([response.url, response.redirected, await response.text()]).toEqual([location, true, "there"])
    }
    const shown = await fetch("/x#part", { redirect: "manual" })
    expect(shown).toMatchObject({ status: 302, url: `${server.url}/v1/x`, redirected: false })
    expect([shown.headers.get("location"), await shown.text()]).toEqual([location, "moved"])
    expect((await rejection(fetch("/x", { redirect: "error" }))).cause.reason).toBe("Redirect")
    await fetch(location)
    await fetch(location.slice("http:".length))
    expect(other.requests).toHaveLength(3)
    expect(other.requests.flatMap(({ headers }) => Object.keys(headers)).join()).not.toMatch(
      /authorization|x-api|x-own/
    )
  })
}
