import { ApiClient, Body, Decoder, Endpoint } from "effect-networking"
import { Download, NodeFile, NodeTransport } from "effect-networking/node"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { readFileSync, statSync } from "node:fs"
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

/** Each gives the number of bytes that arrived. */
const ways = {
  download: (path: string, bytes: number) =>
    Effect.map(
      Stream.runDrain(Download.toFile(Files, get, { params: { bytes } }, { path })),
      () => statSync(path).size
    ),
  upload: (path: string) => Effect.flatMap(NodeFile.source(path), (body) => Files.call(put, { body })),
  multipart: (path: string) => Effect.flatMap(NodeFile.source(path), (file) => Files.call(post, { body: { file } }))
}

const layer = Layer.provide(Files.layer({ baseUrl: process.argv[2]! }), NodeTransport.layer())

/** On Linux `maxRSS` starts from the parent's, which holds the compiler. */
const peakResident = (): number =>
  1024 *
  (process.platform === "linux"
    ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))![1])
    : process.resourceUsage().maxRSS)

answer(async ({ bytes, path, way }: Job) => {
  const before = process.memoryUsage.rss()
  const start = performance.now()
  const arrived = await Effect.runPromise(Effect.provide(ways[way](path, bytes), layer))
  if (arrived < bytes) throw new Error(`${way}: only ${arrived} of ${bytes} bytes arrived`)
  return { before, seconds: (performance.now() - start) / 1000, peak: peakResident() }
})
