import { describe, expect } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Body, Endpoint } from "effect-networking"
import { NodeFile, NodeTransport } from "effect-networking/node"
import * as fs from "node:fs"
import { dirname } from "node:path"
import { reply, script, serve } from "../support/server.js"
import { content, Files, retry, test } from "./DownloadHarness.js"

const text = content("upload", 300_000)
const put = Endpoint.put("/", { body: Body.stream })
const post = Endpoint.post("/", { body: Body.multipart(Schema.Struct({ file: Body.File })) })
const on = ({ url }) => Effect.provide(Layer.provide(Files.layer({ baseUrl: url, retry }), NodeTransport.layer()))

describe("NodeFile.source", () => {
  test("is sent whole, and again for a retry", function* (path) {
    fs.writeFileSync(path, text)
    const server = yield* serve(script(reply(503), reply(200)))
    yield* Files.call(put, { body: yield* NodeFile.source(path) }).pipe(on(server))
    expect(server.requests.map(({ body }) => String(body) === text)).toEqual([true, true])
  })

  test("has its name and type in a multipart body", function* (path) {
    fs.writeFileSync(path, "frames")
    const server = yield* serve(reply(200))
    yield* Files.call(post, { body: { file: yield* NodeFile.source(path, { type: "video/mp4" }) } }).pipe(on(server))
    expect(String(server.requests[0].body)).toContain(
      'filename="film.bin"\r\nContent-Type: video/mp4\r\n\r\nframes\r\n'
    )
  })

  test("aborts the upload of a file that changes meanwhile", function* (path) {
    fs.writeFileSync(path, text.repeat(10))
    const server = yield* serve(reply(200))
    const onUploadProgress = () => fs.utimesSync(path, 1, 1)
    const call = Files.call(put, { body: yield* NodeFile.source(path) }, { onUploadProgress })
    const error = yield* Effect.flip(call.pipe(on(server)))
    expect([error.message, server.requests]).toEqual([expect.stringContaining("has changed"), []])
  })

  test("knows a size past 4 GiB", function* (path) {
    fs.writeFileSync(path, "")
    fs.truncateSync(path, 5e9)
    expect((yield* NodeFile.source(path)).length).toBe(5e9)
  })

  test("fails with reason Storage for a missing file or a folder", function* (path) {
    for (const bad of [path, dirname(path)]) expect((yield* Effect.flip(NodeFile.source(bad))).reason).toBe("Storage")
  })
})
