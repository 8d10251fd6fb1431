import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, Stream } from "effect"
import { Download } from "effect-networking/node"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { gzipSync } from "node:zlib"
import { describe, expect } from "vitest"
import { reply, script, serve } from "../../support/server.js"
import { content, Files, getFilm, run, test } from "../DownloadHarness.js"

const plain = Buffer.from(content("archive"))
const packed = gzipSync(plain)
const gzip = { "content-encoding": "gzip", etag: '"1"' }
const checksumOf = (bytes) => ({ algorithm: "sha256", value: createHash("sha256").update(bytes).digest("hex") })

describe("Download.toFile, where a body is compressed though it was not to be", () => {
  for (const [name, suffix, options, headers] of [
    ["path", ".tar.gz", {}, {}],
    ["URL", "", { url: "/a.TGZ?v=1" }, {}],
    ["type", "", {}, { "content-type": "application/x-gzip" }],
    ["file name", "", {}, { "content-disposition": 'attachment; filename="a.tar.gz"' }]
  ]) {
    test(`saves an archive as sent, known by its ${name}`, function* (path) {
      const server = yield* serve(reply(200, packed, { ...gzip, ...headers }))
      const progress = yield* run(server.url, { ...options, path: path + suffix, checksum: checksumOf(packed) })
      expect([fs.readFileSync(path + suffix), progress[0].total, server.requests.length]).toEqual([
        packed,
        packed.length,
        1
      ])
    })
  }

  test("resumes an archive", function* (path) {
    const cut = (_, response) => {
      response.writeHead(200, { ...gzip, "content-length": packed.length }).write(packed.subarray(0, 100))
      response.socket.end()
    }
    const range = { ...gzip, "content-range": `bytes 100-${packed.length - 1}/${packed.length}` }
    const server = yield* serve(script(cut, reply(206, packed.subarray(100), range)))
    yield* run(server.url, { path: `${path}.gz` })
    expect([fs.readFileSync(`${path}.gz`), server.requests[1].headers.range]).toEqual([packed, "bytes=100-"])
  })

  for (const [suffix, body] of [
    ["", packed],
    [".gz", gzipSync(packed)]
  ]) {
    test(`lets the checksum settle it where the name "film.bin${suffix}" misleads`, function* (path) {
      const server = yield* serve(reply(200, body, gzip))
      yield* run(server.url, { path: path + suffix, checksum: checksumOf(packed) })
      expect(fs.readFileSync(path + suffix)).toEqual(packed)
    })
  }

  test("fails where neither way fits the checksum", function* (path) {
    const server = yield* serve(reply(200, packed, gzip))
    const error = yield* Effect.flip(run(server.url, { path, checksum: checksumOf("other") }))
    expect([error.reason, server.requests.length, fs.existsSync(path)]).toEqual(["Protocol", 2, false])
  })

  test("says that fetch cannot save an archive as sent", function* (path) {
    const server = yield* serve(reply(200, packed, gzip))
    const error = yield* Stream.runDrain(Download.toFile(Files, getFilm, {}, { path: `${path}.tar.gz` })).pipe(
      Effect.provide(Layer.provide(Files.layer({ baseUrl: server.url }), FetchHttpClient.layer)),
      Effect.flip
    )
    expect([error.reason, fs.existsSync(`${path}.tar.gz`)]).toEqual(["Protocol", false])
    expect(error.message).toContain("fetch always unpacks")
  })
})
