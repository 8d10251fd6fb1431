// Runs the same seeded calls over HTTP/1.1 and HTTP/2 to nginx, through a relay that breaks their connections, and
// compares what the callers got and what the server behind nginx did. The server holds every answer until the fault
// has struck, so that it meets each call at the same point on both protocols.
import { HttpClient } from "@effect/platform"
import { Effect, FastCheck, Fiber, Schedule, Stream } from "effect"
import { Body, Decoder, Endpoint } from "effect-networking"
import { createHash } from "node:crypto"
import { gzipSync } from "node:zlib"
import { expect } from "vitest"
import { clientOf } from "../../contract/harness.js"
import { makeAuthority } from "../../support/certificates.js"
import { startNginx } from "../../support/nginx.js"
import { startRelay } from "../../support/relay.js"
import { serve } from "../../support/server.js"
import { open, signal, test } from "../harness.js"

const authority = makeAuthority()
const tls = authority.issue("server")
const bytesOf = (path, size) => createHash("shake256", { outputLength: size }).update(path).digest()

const success = Decoder.bytes
const kinds = {
  get: (api, path) => api.call(Endpoint.get(path, { success })),
  post: (api, path) => api.call(Endpoint.post(path, { success })),
  "put a Blob": (api, path, bytes) =>
    api.call(Endpoint.put(path, { body: Body.stream, success }), { body: new Blob([bytes]) }),
  "post a Stream": (api, path, bytes) =>
    api.call(Endpoint.post(path, { body: Body.stream, success }), { body: { stream: Stream.make(bytes) } }),
  stream: (api, path, _, onChunk) =>
    api.stream(Endpoint.get(path, { success })).pipe(
      Stream.tap(() => Effect.sync(onChunk)),
      Stream.runCollect,
      Effect.map((chunks) => Buffer.concat([...chunks]))
    )
}

const call = FastCheck.record({
  kind: FastCheck.constantFrom(...Object.keys(kinds)),
  size: FastCheck.constantFrom(200, 70_000, 1_500_000),
  framing: FastCheck.constantFrom("length", "none", "gzip"),
  heldAt: FastCheck.constantFrom("the headers", "the body")
})
const batch = FastCheck.array(call, { minLength: 2, maxLength: 6 })

const run = (fault, calls, http2) =>
  Effect.gen(function* () {
    const held = []
    let struck = false
    const server = yield* serve((request, response) => {
      const { framing, heldAt, size } = calls[request.url.split("/")[2]] ?? { size: 2 }
      const plain = bytesOf(request.url, size)
      const body = framing === "gzip" ? gzipSync(plain) : plain
      if (framing === "length") response.setHeader("content-length", size)
      if (framing === "gzip") response.setHeader("content-encoding", "gzip")
      if (struck || heldAt === undefined) return response.end(body)
      const sent = heldAt === "the body" ? body.length >> 1 : 0
      if (sent > 0) response.write(body.subarray(0, sent))
      held.push(() => response.end(body.subarray(sent)))
    })
    const nginx = yield* startNginx({
      tls,
      reloadable: true,
      server: `client_max_body_size 0;
        location /worker { return 200 $pid; }
        location / { proxy_pass ${server.url}; proxy_http_version 1.1; proxy_buffering off; }`
    })
    const relay = yield* startRelay(nginx.port)
    const connect = (url, options) =>
      Effect.provideServiceEffect(
        clientOf(url, options),
        HttpClient.HttpClient,
        open({ http2, tls: { ca: authority.cert } })
      )
    // Only a forgotten connection needs a timeout to end its calls.
    const timeout = fault === "forget" ? "6 seconds" : "1 minute"
    const api = yield* connect(relay.url, { timeout, retry: { times: 8, schedule: Schedule.forever, budget: false } })
    const outcome = ({ kind, size }, path, onChunk = () => {}) =>
      Effect.match(kinds[kind](api, path, bytesOf(path, size), onChunk), {
        onSuccess: (bytes) => (bytesOf(path, size).equals(bytes) ? "whole" : "damaged"),
        onFailure: (error) => error.reason ?? error.message
      })

    yield* api.call(Endpoint.get("/warm-up"))
    const reading = calls.map(signal)
    const during = yield* Effect.forEach(calls, (one, index) =>
      Effect.fork(outcome(one, `/during/${index}`, reading[index].give))
    )
    yield* server.until(() => held.length === calls.length)
    for (const [index, one] of calls.entries()) if (isReading(one)) yield* reading[index].wait
    if (fault === "reload") {
      const worker = Effect.flatMap(connect(nginx.url), (fresh) =>
        fresh.call(Endpoint.get("/worker", { success: Decoder.text }))
      )
      const before = yield* Effect.scoped(worker)
      process.kill(nginx.pid, "SIGHUP")
      yield* Effect.repeat(Effect.scoped(worker), { while: (pid) => pid === before })
    }
    const releases = fault === "reload" ? [] : relay.links.map((link) => link[fault]())
    struck = true
    held.forEach((finish) => finish())
    // The fault itself: long enough for HTTP/2 to give the connection up for new requests.
    if (fault === "stall") yield* Effect.andThen(Effect.sleep(2000), () => releases.forEach((release) => release()))

    const outcomes = yield* Effect.forEach(during, Fiber.join)
    const after = yield* Effect.forEach(
      calls,
      (one, index) => outcome({ ...one, kind: "put a Blob" }, `/after/${index}`),
      {
        concurrency: "unbounded"
      }
    )
    const posts = server.requests.filter(({ method }) => method === "POST").map(({ url }) => url)
    const damaged = server.requests.filter(({ body, url }) => !bytesOf(url, body.length).equals(body))
    return { outcomes, after, posts: posts.toSorted(), damaged: damaged.length }
  }).pipe(Effect.scoped)

/** A stream that has given a chunk is not retried. */
const isReading = ({ heldAt, kind }) => kind === "stream" && heldAt === "the body"
const isPost = ({ kind }) => kind.startsWith("post")

const failures = { forget: "Timeout", reset: "Transport", close: "Transport", stall: undefined, reload: undefined }
const seed = Number(process.env.FAULT_SEED ?? 1)

for (const [offset, [fault, failure]] of Object.entries(failures).entries()) {
  for (const [round, calls] of FastCheck.sample(batch, {
    seed: seed * 10 + offset,
    numRuns: 3,
    unbiased: true
  }).entries()) {
    test(`${fault}, round ${round} of seed ${seed}: both protocols give the same outcomes`, function* () {
      const [http1, http2] = yield* Effect.all([run(fault, calls, false), run(fault, calls, true)], { concurrency: 2 })
      expect(http2).toEqual(http1)
      expect(http2).toEqual({
        outcomes: calls.map((one) => ((isPost(one) || isReading(one)) && failure) || "whole"),
        after: calls.map(() => "whole"),
        posts: calls.flatMap((one, index) => (isPost(one) ? [`/during/${index}`] : [])),
        damaged: 0
      })
    })
  }
}
