import { it } from "@effect/vitest"
import { Effect, Layer, Schedule, Stream } from "effect"
import { ApiClient, Decoder, Endpoint } from "effect-networking"
import { Download, NodeTransport } from "effect-networking/node"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { join } from "node:path"
import { scratchDirectory } from "../support/certificates.js"

export class Files extends ApiClient.Tag("Files")<Files>() {}
export const getFilm = Endpoint.get("/film.bin", { success: Decoder.bytes })

/** Text in which no part repeats, so that a wrong join shows. */
export const content = (seed, size = 1000) =>
  createHash("shake256", { outputLength: size / 2 })
    .update(seed)
    .digest("hex")
export const read = (path) => fs.readFileSync(path, "utf8")
export const retry = { times: 2, schedule: Schedule.forever }

export const download = (baseUrl, options, client = {}) =>
  Stream.provideLayer(
    Download.toFile(Files, getFilm, {}, options),
    Layer.provide(Files.layer({ baseUrl, retry, ...client }), NodeTransport.layer())
  )
export const run = (baseUrl, options, client?) =>
  Effect.map(Stream.runCollect(download(baseUrl, options, client)), (all) => [...all])

/** Stops a download once it has some bytes. */
export const begin = (baseUrl, path, client?) =>
  Stream.runDrain(Stream.takeUntil(download(baseUrl, { path }, client), ({ bytes }) => bytes > 0))

/** A test that gets the path of a target in an empty folder. */
export const test = (name, body) =>
  it.scopedLive(
    name,
    () => Effect.flatMap(scratchDirectory, (at) => Effect.gen(() => body(join(at, "film.bin")))),
    90_000
  )
