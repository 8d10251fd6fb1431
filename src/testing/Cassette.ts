/**
 * Records HTTP traffic to a HAR file without its secrets, and replays it. The parts are in `cassette/`:
 *
 * - `recording.ts` is the form of an exchange in memory. `readHar.ts` and `writeHar.ts` convert it.
 * - `recorder.ts` collects exchanges. `secrets.ts` picks what to hide, `scrub.ts` hides it, and `labels.ts` marks
 *   requests that then look alike.
 * - `player.ts` answers requests. `entries.ts` finds the match, comparing requests by `shape.ts`.
 */
import * as FileSystem from "@effect/platform/FileSystem"
import * as HttpClient from "@effect/platform/HttpClient"
import type { ConfigError } from "effect/ConfigError"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { checkOptions, count } from "../internal/options.js"
import { describe } from "../protocol/invalid.js"
import { toNames } from "../protocol/redaction/names.js"
import { makePlayer } from "./cassette/player.js"
import { readHar } from "./cassette/readHar.js"
import { Recorder } from "./cassette/recorder.js"
import { rpcOf } from "./grpcReply.js"
import { stagesOf, wrap } from "./wrap.js"

/** A cassette cannot be read or written (`File`), is not a HAR or cannot hold a call (`Invalid`), or passes its bound (`TooLarge`). */
export class CassetteError extends Data.TaggedError("CassetteError")<{
  readonly reason: "File" | "Invalid" | "TooLarge"
  readonly message: string
}> {}

/** The options of a recording. */
export interface RecordOptions {
  /** Headers, query keys and body fields that hold a secret, beside those that look so or that a client knows. */
  readonly redact?: ReadonlyArray<string> | undefined
  /** Names that look like a secret's and are not, beside those that a client keeps. */
  readonly keep?: ReadonlyArray<string> | undefined
  /** The most bytes to record, where each exchange counts 1 KiB beside its bodies. Default: 64 MiB. */
  readonly maxBytes?: number | undefined
}

const noGrpc =
  "Cannot record a gRPC call: a HAR has no trailers, and secrets cannot be removed from Protobuf. Use Stub.on for it"

const maxFileBytes = 256 * 2 ** 20

const fileError =
  (verb: string, path: string) =>
  (cause: unknown): CassetteError =>
    new CassetteError({ reason: "File", message: `Cannot ${verb} ${path}: ${describe(cause)}` })

/** As `record`, but hands the HAR's text to `save`, as in a browser. */
export const recordWith = <R = never>(
  save: (har: string) => Effect.Effect<unknown, unknown, R>,
  options: RecordOptions = {}
): Layer.Layer<HttpClient.HttpClient, ConfigError, HttpClient.HttpClient | R> =>
  Layer.scoped(
    HttpClient.HttpClient,
    Effect.gen(function* () {
      const recorder = yield* checkOptions(() => {
        const maxBytes = count("maxBytes", options.maxBytes ?? 64 * 2 ** 20, 1)
        const message = `The recording has passed its maxBytes of ${maxBytes}`
        const names = { secret: toNames("redact", options.redact), keep: toNames("keep", options.keep) }
        return new Recorder(names, maxBytes, () => new CassetteError({ reason: "TooLarge", message }))
      })
      yield* Effect.addFinalizer(() =>
        recorder.isEmpty ? Effect.void : Effect.orDie(Effect.flatMap(recorder.har, save))
      )
      return wrap(stagesOf(yield* HttpClient.HttpClient), (request, exchange, send) =>
        exchange !== undefined && rpcOf(exchange.request.call.endpoint) !== undefined
          ? Effect.die(new CassetteError({ reason: "Invalid", message: noGrpc }))
          : recorder.record(request, exchange, send)
      )
    })
  )

/** Records what passes through the `HttpClient` that it is given. The file is replaced when the Layer closes. */
export const record = (
  path: string,
  options?: RecordOptions
): Layer.Layer<HttpClient.HttpClient, CassetteError | ConfigError, HttpClient.HttpClient | FileSystem.FileSystem> =>
  Layer.unwrapEffect(
    Effect.gen(function* () {
      const fs = yield* FileSystem.FileSystem
      const draft = `${path}.${Math.random().toString(36).slice(2)}.tmp`
      const tidy = Effect.ignore(fs.remove(draft))
      // A path that cannot be written should stop the test before it sends anything.
      yield* Effect.gen(function* () {
        if (path === "" || ((yield* fs.exists(path)) && (yield* fs.stat(path)).type !== "File")) {
          return yield* Effect.fail("it is not a file")
        }
        yield* fs.makeDirectory(path.replace(/[^\\/]*$/, "") || ".", { recursive: true })
        yield* Effect.ensuring(fs.writeFileString(draft, ""), tidy)
      }).pipe(Effect.mapError(fileError("write", path)))
      const save = (har: string): Effect.Effect<void, CassetteError> =>
        fs.writeFileString(draft, har).pipe(
          Effect.zipRight(fs.rename(draft, path)),
          Effect.onError(() => tidy),
          Effect.mapError(fileError("write", path))
        )
      return recordWith(save, options)
    })
  )

const player = (name: string, har: unknown): Effect.Effect<HttpClient.HttpClient, CassetteError> =>
  Effect.mapBoth(readHar(har), {
    onFailure: (error) =>
      new CassetteError({ reason: "Invalid", message: `Cannot replay ${name}: ${describe(error)}` }),
    onSuccess: (recording) => makePlayer(name, recording)
  })

/** As `replay`, from a HAR's text, bytes or parsed value. */
export const fromHar = (har: string | Uint8Array | object): Layer.Layer<HttpClient.HttpClient, CassetteError> =>
  Layer.effect(HttpClient.HttpClient, player("the HAR", har))

/** An `HttpClient` that answers from a HAR file of up to 256 MiB, and dies at a request that the file lacks. */
export const replay = (path: string): Layer.Layer<HttpClient.HttpClient, CassetteError, FileSystem.FileSystem> =>
  Layer.effect(
    HttpClient.HttpClient,
    Effect.gen(function* () {
      const fs = yield* FileSystem.FileSystem
      const { size } = yield* Effect.mapError(fs.stat(path), fileError("read", path))
      if (size > maxFileBytes) {
        return yield* new CassetteError({ reason: "TooLarge", message: `Cannot replay ${path}: it is over 256 MiB` })
      }
      return yield* player(path, yield* Effect.mapError(fs.readFile(path), fileError("read", path)))
    })
  )
