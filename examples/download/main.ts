import { Console, Effect, Layer, Stream } from "effect"
import { ApiClient, Decoder, Endpoint } from "effect-networking"
import { Download, NodeTransport } from "effect-networking/node"
import { mkdtempSync, rmSync, statSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { sha256, startServer } from "./server.js"

class Films extends ApiClient.Tag("Films")<Films>() {}
const getFilm = Endpoint.get("/film.bin", { success: Decoder.bytes })

const bar = ({ bytes, total }: ApiClient.Progress): string => {
  if (total === undefined) return `${bytes} bytes`
  const percent = total === 0 ? 100 : Math.floor((bytes / total) * 100)
  return `[${"#".repeat(percent / 2.5).padEnd(40, ".")}] ${percent}%`
}

const scratch = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "download-example-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
)

const main = Effect.gen(function* () {
  const path = join(yield* scratch, "film.bin")
  const client = Films.layer({ baseUrl: yield* startServer })
  yield* Console.log("The server cuts the connection half way, and the download resumes from there.")
  yield* Download.toFile(Films, getFilm, {}, { path, checksum: { algorithm: "sha256", value: sha256 } }).pipe(
    Stream.map(bar),
    Stream.changes,
    Stream.runForEach((line) => Effect.sync(() => process.stdout.write(`\r${line}`))),
    Effect.provide(Layer.provide(client, NodeTransport.layer()))
  )
  yield* Console.log(`\nSaved ${statSync(path).size} bytes with the right SHA-256.`)
})

await Effect.runPromise(Effect.scoped(main))
