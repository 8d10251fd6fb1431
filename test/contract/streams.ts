import { Deferred, Effect, Stream } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { gzipSync } from "node:zlib"
import { expect } from "vitest"
import { reply, script } from "../support/server.js"
import { endless, getItem, item, ok, setUp, type Test } from "./harness.js"

const download = Endpoint.get("/file", { success: Decoder.bytes })
const lines = Endpoint.get("/file", { success: Decoder.text })

export const streams = (test: Test) => {
  test("a chunk is given before the body ends", function* () {
    const seen = yield* Deferred.make<void>()
    const { api } = yield* setUp((_, response) => {
      response.write("one")
      Effect.runPromise(seen).then(() => response.end("two"))
    })
    const text = yield* api.stream(lines).pipe(
      Stream.tap(() => Deferred.succeed(seen, undefined)),
      Stream.mkString
    )
    expect(text).toBe("onetwo")
  })

  test("stopping the Stream releases the connection, and no size limit applies", function* () {
    const { api, server } = yield* setUp(endless(200), { maxResponseBytes: 10 })
    expect(yield* Stream.runCount(Stream.take(api.stream(download), 20))).toBe(20)
    yield* server.until(() => server.counts.pending === 0)
  })

  test("a failure before the body is retried, or typed", function* () {
    const { api } = yield* setUp(script(reply(503), ok, reply(404, "gone")))
    expect([...(yield* Stream.runCollect(api.stream(getItem)))]).toEqual([item])
    expect(yield* Effect.flip(Stream.runDrain(api.stream(download)))).toMatchObject({ status: 404, text: "gone" })
  })

  test("a cut body fails the Stream, and is not retried", function* () {
    let cut = () => {}
    const { api, server } = yield* setUp((_, response) => {
      response.writeHead(200, { "content-length": 9 }).write("one")
      cut = () => response.destroy()
    })
    expect(yield* Effect.flip(Stream.runForEach(api.stream(download), () => Effect.sync(cut)))).toMatchObject({
      reason: "Transport"
    })
    expect(server.requests).toHaveLength(1)
  })

  test("a stalled body is a Timeout", function* () {
    const { api, server } = yield* setUp((_, response) => response.write("one"), { timeout: 300 })
    expect(yield* Effect.flip(Stream.runDrain(api.stream(download)))).toMatchObject({ reason: "Timeout" })
    yield* server.until(() => server.counts.pending === 0)
  })

  test("progress ends at the size, and never passes 100% under gzip", function* () {
    const body = Buffer.alloc(300_000, "x")
    const sized = (bytes, headers?) => reply(200, bytes, { "content-length": bytes.length, ...headers })
    const { api } = yield* setUp(script(sized(body), sized(gzipSync(body), { "content-encoding": "gzip" })))
    for (const total of [300_000, undefined]) {
      const seen = []
      yield* Stream.runDrain(api.stream(download, {}, { onDownloadProgress: (progress) => void seen.push(progress) }))
      expect(seen.at(-1)).toEqual({ bytes: 300_000, total })
      expect(seen.filter((progress) => progress.total !== total)).toEqual([])
    }
  })
}
