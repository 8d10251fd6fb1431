import { ApiClient, Body, Decoder, Endpoint } from "effect-networking"
import { Download, NodeTransport } from "effect-networking/node"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { openAsBlob, statSync } from "node:fs"
import { answer } from "./answer.js"

export interface Job {
  readonly way: keyof typeof ways
  readonly path: string
  readonly bytes: number
}

class Files extends ApiClient.Tag("Files")<Files>() {}
const get = Endpoint.get("/:bytes", { params: Schema.Struct({ bytes: Schema.Int }), success: Decoder.bytes })
const put = Endpoint.put("/", { body: Body.stream, success: Schema.Int })
const post = Endpoint.post("/", { body: Body.multipart(Schema.Struct({ file: Body.File })), success: Schema.Int })
const fileAt = (path: string) => Effect.promise(() => openAsBlob(path))

/** Each gives the number of bytes that arrived. */
const ways = {
  download: (path: string, bytes: number) =>
    Effect.map(
      Stream.runDrain(Download.toFile(Files, get, { params: { bytes } }, { path })),
      () => statSync(path).size
    ),
  upload: (path: string) => Effect.flatMap(fileAt(path), (body) => Files.call(put, { body })),
  multipart: (path: string) => Effect.flatMap(fileAt(path), (file) => Files.call(post, { body: { file } }))
}

const layer = Layer.provide(Files.layer({ baseUrl: process.argv[2]! }), NodeTransport.layer())

answer(async ({ bytes, path, way }: Job) => {
  const before = process.memoryUsage.rss()
  const start = performance.now()
  const arrived = await Effect.runPromise(Effect.provide(ways[way](path, bytes), layer))
  if (arrived < bytes) throw new Error(`${way}: only ${arrived} of ${bytes} bytes arrived`)
  return { before, seconds: (performance.now() - start) / 1000, peak: process.resourceUsage().maxRSS * 1024 }
})
