import { HttpClient, HttpClientResponse } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Layer, Redacted, Stream } from "effect"
import { Auth } from "effect-networking"
import { Download, NodeTransport } from "effect-networking/node"
import * as fs from "node:fs"
import { dirname, join } from "node:path"
import { gzipSync } from "node:zlib"
import { User } from "../support/movies.js"
import { reply, script, serve } from "../support/server.js"
import { beside, checksumOf, file, ranges } from "./download/fileServer.js"
import { begin, content, download, Files, getFilm, read, retry, run, test } from "./DownloadHarness.js"

const [one, two] = [content("one"), content("two")]
const stalled = file(one, { stall: 400 })

describe("Download.toFile", () => {
  test("replaces the target, keeps its mode, and reports 100% only once it is in place", function* (path) {
    fs.writeFileSync(path, "old", { mode: 0o600 })
    const server = yield* serve(file(one))
    yield* Stream.runForEach(download(server.url, { path }), ({ bytes, total }) =>
      Effect.sync(() => expect(read(path)).toBe(bytes === total ? one : "old"))
    )
    expect([read(path), beside(path), fs.statSync(path).mode & 0o777]).toEqual([one, ["film.bin"], 0o600])
  })

  test("saves an empty file, in a folder that it makes", function* (path) {
    const server = yield* serve(file(""))
    expect(yield* run(server.url, { path: join(path, "empty") })).toEqual([{ bytes: 0, total: 0 }])
    expect(read(join(path, "empty"))).toBe("")
  })

  test("resumes after more cuts than `times` while each brings progress, and checks the whole", function* (path) {
    const server = yield* serve(file(one, { cut: 200 }))
    yield* run(server.url, { path, checksum: checksumOf(one) })
    expect(ranges(server)).toEqual([undefined, "bytes=200-", "bytes=400-", "bytes=600-", "bytes=800-"])
    expect([read(path), server.requests[1].headers["if-range"]]).toEqual([one, '"1"'])
  })

  test("resumes after an idle timeout", function* (path) {
    const server = yield* serve(script(stalled, file(one)))
    yield* run(server.url, { path, timeout: 1500 })
    expect([read(path), ranges(server).at(-1)]).toEqual([one, "bytes=400-"])
  })

  test("resumes by an old Last-Modified, and through ranges shorter than it asked for", function* (path) {
    const headers = { "last-modified": "Wed, 01 Jan 2020 00:00:00 GMT" }
    const server = yield* serve(script(file(one, { cut: 400, headers }), file(one, { most: 300, headers })))
    yield* run(server.url, { path })
    expect([read(path), ranges(server)]).toEqual([one, [undefined, "bytes=400-", "bytes=700-"]])
  })

  for (const [name, handler, options, requests] of [
    ["cuts without progress", script(file(one, { cut: 400 }), file(one, { cut: 0 })), {}, 3],
    ["a file that always starts over", file(one, { cut: 400, headers: {} }), {}, 3],
    ["one cut with `retry: false`", file(one, { cut: 400 }), { retry: false }, 1]
  ]) {
    test(`gives up on ${name}, and leaves the target`, function* (path) {
      fs.writeFileSync(path, "old")
      const server = yield* serve(handler)
      const error = yield* Effect.flip(run(server.url, { path, ...options }))
      expect([error.reason, server.requests.length, read(path)]).toEqual(["Transport", requests, "old"])
    })
  }

  for (const status of [204, 206, 404]) {
    test(`does not take a ${status} for the file`, function* (path) {
      const server = yield* serve(reply(status))
      expect((yield* Effect.flip(run(server.url, { path }))).message).toContain(String(status))
      expect(beside(path)).toEqual([])
    })
  }

  test("deletes a file with the wrong checksum, and leaves the target", function* (path) {
    fs.writeFileSync(path, "old")
    const server = yield* serve(file(one))
    const error = yield* Effect.flip(run(server.url, { path, checksum: checksumOf(two) }))
    expect([error.reason, read(path), beside(path)]).toEqual(["Protocol", "old", ["film.bin"]])
  })

  test("names a bad option, and refuses a folder as the target, before any request", function* (path) {
    const server = yield* serve(file(one))
    for (const [options, words] of [
      [{ path: "" }, "InvalidRequest: path"],
      [{ path, checksum: { algorithm: "crc", value: "0" } }, "InvalidRequest: checksum.algorithm"],
      [{ path, checksum: { algorithm: "md5", value: "0" } }, "InvalidRequest: checksum.value"],
      [{ path, timeout: -1 }, "InvalidRequest: timeout"],
      [{ path: dirname(path) }, "Storage"]
    ]) {
      expect((yield* Effect.flip(run(server.url, options))).message).toContain(words)
    }
    expect([server.requests, beside(path)]).toEqual([[], []])
  })

  test("lets downloads to one path run at once, and one of them wins whole", function* (path) {
    const server = yield* serve((request, response) =>
      file(content(request.headers["x-seed"]), { cut: 300 })(request, response)
    )
    const seeds = [..."abcdef"]
    yield* Effect.forEach(seeds, (seed) => run(server.url, { path, headers: { "x-seed": seed } }), { concurrency: 6 })
    expect(seeds.map((seed) => content(seed))).toContain(read(path))
    expect(beside(path)).toEqual(["film.bin"])
  })

  test("does not go on as the user who signed in meanwhile", function* (path) {
    const server = yield* serve(file(one, { cut: 400 }))
    const signIn = (name) => User.signIn({ accessToken: name })
    const layer = Files.layer({ baseUrl: server.url, retry, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(User.layer({ refresh: () => Effect.never })),
      Layer.provide(NodeTransport.layer())
    )
    const work = Stream.runForEach(Download.toFile(Files, getFilm, {}, { path }), () => signIn("second"))
    const error = yield* Effect.flip(Effect.provide(Effect.zipRight(signIn("first"), work), layer))
    expect([error.reason, server.requests.length]).toEqual(["SignedOut", 1])
  })
})

describe("Download.toFile never joins two versions", () => {
  const part = (range, body, headers = {}) => reply(206, body, { etag: '"1"', "content-range": range, ...headers })
  for (const [name, answer] of Object.entries({
    "ignores Range": reply(200, two),
    "ignores If-Range": file(two, { headers: { etag: '"2"' } }),
    "drops the validator": file(two, { headers: {} }),
    "answers 416": reply(416),
    "starts elsewhere": part("bytes 300-999/1000", two.slice(300)),
    "states another size": part("bytes 400-999/2000", two.slice(400)),
    "sends a range as 200": reply(200, two.slice(400), { "content-range": "bytes 400-999/1000" }),
    "compresses the range": part("bytes 400-999/1000", gzipSync(two.slice(400)), { "content-encoding": "gzip" })
  })) {
    test(`where the server ${name}`, function* (path) {
      const server = yield* serve(script(file(one, { cut: 400 }), answer, file(two)))
      yield* run(server.url, { path })
      expect(read(path)).toBe(two)
    })
  }

  for (const [name, body, headers] of [
    ["a weak ETag", one, { etag: 'W/"1"' }],
    ["a Last-Modified that is not past", one, { "last-modified": "Fri, 01 Jan 2100 00:00:00 GMT" }],
    ["a compressed body", gzipSync(one), { etag: '"1"', "content-encoding": "gzip" }]
  ]) {
    test(`so it asks for no range of ${name}`, function* (path) {
      const server = yield* serve(script(file(body, { cut: 400, headers }), file(body, { headers })))
      yield* run(server.url, { path })
      expect([read(path), ranges(server)]).toEqual([one, [undefined, undefined]])
    })
  }

  const as = (token) => ({ auth: Auth.bearer(Redacted.make(token)) })
  for (const [name, options, token] of [
    ["URL", { url: "/other.bin" }, "secret-one"],
    ["user", {}, "secret-two"]
  ]) {
    test(`of another ${name} with the same ETag, and stores no secret`, function* (path) {
      const server = yield* serve(script(stalled, file(two)))
      yield* begin(server.url, path, as("secret-one"))
      expect(read(`${path}.part/idle/record.json`)).not.toMatch(/secret|127\.0/)
      yield* run(server.url, { path, ...options }, as(token))
      expect(read(path)).toBe(two)
    })
  }
})

describe("a partial file", () => {
  test("outlasts an interruption, which releases the connection", function* (path) {
    const server = yield* serve(script(stalled, file(one)))
    yield* begin(server.url, path)
    yield* server.until(() => server.counts.open === 0)
    expect((yield* run(server.url, { path }))[0]).toEqual({ bytes: 400, total: 1000 })
    expect(read(path)).toBe(one)
  })

  const fromFixture = function* (path, change, from) {
    fs.cpSync("test/fixtures/download-v1", dirname(path), { recursive: true })
    change(`${path}.part`)
    const sent = []
    const http = HttpClient.make((request) => {
      sent.push(request.headers.range)
      const headers = { etag: '"1"', "content-length": `${10 - from}`, "content-range": `bytes ${from}-9/10` }
      const response = new Response("0123456789".slice(from), { status: from > 0 ? 206 : 200, headers })
      return Effect.succeed(HttpClientResponse.fromWeb(request, response))
    })
    yield* Stream.runDrain(Download.toFile(Files, getFilm, {}, { path })).pipe(
      Effect.provide(Files.layer({ baseUrl: "https://files.example.com" })),
      Effect.provideService(HttpClient.HttpClient, http)
    )
    expect([read(path), sent, beside(path)]).toEqual([
      "0123456789",
      [from ? `bytes=${from}-` : undefined],
      ["film.bin"]
    ])
  }

  test("of format 1 is resumed", (path) => fromFixture(path, () => {}, 4))

  test("that is whole is confirmed by its last byte", (path) =>
    fromFixture(path, (root) => fs.writeFileSync(`${root}/idle/data`, "0123456789"), 9))

  test("with a damaged record starts over", (path) =>
    fromFixture(path, (root) => fs.truncateSync(`${root}/idle/record.json`, 20), 0))

  test("from before a reboot is trusted only as far as it was synced", (path) =>
    fromFixture(
      path,
      (root) => {
        fs.utimesSync(`${root}/idle`, 0, 0)
        fs.renameSync(`${root}/idle`, `${root}/${"0".repeat(16)}-1-${"0".repeat(16)}`)
      },
      2
    ))
})
