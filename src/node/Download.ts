/**
 * Resumable downloads to a file. In download/, transfer.ts makes the requests and writes to the partial file of
 * partial.ts, which lives in a folder that workspace.ts claims. version.ts decides whether a response continues the
 * bytes on disk, resumeBackoff.ts when to try again, and coding.ts whether to unpack a compressed body.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Client } from "../client/ApiClient.js"
import { clientOf } from "../client/wrapped.js"
import { type CallError, namingRequest } from "../core/errors.js"
import type { Progress } from "../core/progress.js"
import type { AnyInput, Endpoint } from "../endpoint/types.js"
import { checkDownload, type Options } from "./download/options.js"
import { claimPartial } from "./download/partial.js"
import { transfer } from "./download/transfer.js"

export type { Checksum, Options } from "./download/options.js"

/**
 * Saves the body of a response to a file, and resumes after a cut connection or a restart. `path` changes only once
 * the file is whole, and the last element, the only one whose `bytes` equals its `total`, comes after that. It also
 * has the `headers` and a safe `fileName`.
 *
 * @example
 * ```ts
 * import { Console, Stream } from "effect"
 * import { ApiClient, Decoder, Endpoint } from "effect-networking"
 * import { Download } from "effect-networking/node"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const getTrailer = Endpoint.get("/trailer.mp4", { success: Decoder.bytes })
 *
 * // Where you need no progress, run it with Stream.runDrain.
 * const save = Download.toFile(Movies, getTrailer, {}, { path: "trailer.mp4" }).pipe(
 *   Stream.runForEach(({ bytes, total }) => Console.log(bytes, total))
 * )
 * ```
 */
export const toFile = <Input, A, E, R, Needs = never>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, A, E, R>,
  input: NoInfer<Input>,
  options: Options
): Stream.Stream<Progress, CallError<E>, Needs | R> =>
  // The endpoint's type says what its `error` schema gives. The transfer sees only data, so it is cast here, once.
  Stream.unwrapScoped(
    Effect.gen(function* () {
      const checked = yield* checkDownload(options)
      const given = yield* clientOf(client)
      return transfer(given, endpoint, input as AnyInput, checked, yield* claimPartial(checked.path))
    })
  ).pipe(
    Stream.mapError((error) => namingRequest({ method: endpoint.method, url: endpoint.path }, error))
  ) as Stream.Stream<Progress, CallError<E>>
