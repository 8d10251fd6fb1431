// gRPC and the adapters on Bun and Deno. The contract of the transports runs there too, in test/contract/.
import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { build } from "esbuild"
import { join } from "node:path"
import { holding, troubled } from "../adapter/harness.js"
import { startConnect, startGrpcJs } from "../grpc/servers.js"
import { root, run } from "../package/run.js"
import { installTool, runtimes } from "../package/tools.js"
import { scratchDirectory } from "../support/certificates.js"
import { reply, serve } from "../support/server.js"

const bundle = (outfile) =>
  build({
    entryPoints: [join(root, "test/runtimes/program.ts")],
    tsconfig: join(root, "tsconfig.json"),
    bundle: true,
    format: "esm",
    platform: "node",
    // undici is CommonJS, and requires Node's modules.
    banner: {
      js: 'import { createRequire as toRequire } from "node:module"; const require = toRequire(import.meta.url);'
    },
    outfile
  })

const routes = (request, response) =>
  (({ "/echo": reply(200, request.body), "/held": holding() })[request.url] ?? reply(404, "none"))(request, response)

const calls = {
  unary: ["é", "7"],
  failure: "not_found",
  stream: [["0", "1"], "unavailable"],
  packed: 9000,
  late: "Timeout"
}
const duplex = { ...calls, chat: ["a0", "a00", "a000"] }
const adapted = {
  underKy: { a: 1 },
  upload: "streamed",
  missing: [404, "none"],
  held: ["first", "AbortError"],
  platform: "hi"
}

for (const runtime of runtimes.filter(({ name }) => !name.startsWith("Node"))) {
  it.scopedLive(
    `gRPC and the adapters work on ${runtime.name}`,
    () =>
      Effect.gen(function* () {
        const folder = yield* scratchDirectory
        const [program] = yield* Effect.promise(() =>
          Promise.all([installTool(folder, runtime), bundle(join(folder, "program.mjs"))])
        )
        const plain = yield* Effect.replicateEffect(serve(troubled(routes)), 2)
        const urls = JSON.stringify({
          grpcJs: (yield* startGrpcJs()).url,
          http1: (yield* startConnect(1)).url,
          http2: (yield* startConnect(2)).url,
          plain: plain.map(({ url }) => url)
        })
        const printed = yield* Effect.promise(() => run(folder, program, ...runtime.args, "program.mjs", urls))
        expect(JSON.parse(printed)).toEqual({
          grpc: duplex,
          connectOnHttp2: duplex,
          connectOnFetch: calls,
          grpcWebOnFetch: calls,
          adaptersOnFetch: adapted,
          adaptersOnNode: adapted
        })
        // A 503, then a rejected token, then the answer.
        for (const { requests } of plain) {
          const tokens = requests.slice(0, 3).map(({ headers }) => headers.authorization)
          expect(tokens).toEqual(["Bearer token-old", "Bearer token-old", "Bearer token-new"])
        }
      }),
    300_000
  )
}
