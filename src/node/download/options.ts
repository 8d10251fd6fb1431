/** The options of a download, and their checks. */
import * as Effect from "effect/Effect"
import { resolve } from "node:path"
import type { CallOptions } from "../../client/options.js"
import { LoadingError } from "../../core/errors.js"
import { demand } from "../../internal/options.js"
import { describe, Invalid } from "../../protocol/invalid.js"

/** What the whole file must hash to. */
export interface Checksum {
  readonly algorithm: "sha256" | "sha384" | "sha512" | "sha1" | "md5"
  /** In hexadecimal. */
  readonly value: string
}

/** The options of a download. `retry` also applies to resuming, and `totalTimeout` spans all its connections. */
export interface Options extends CallOptions {
  /** The file to make or replace. Missing folders are made. */
  readonly path: string
  /** A file that does not match is deleted, and the download fails with reason `Protocol`. Default: no check. */
  readonly checksum?: Checksum | undefined
}

const hexLengths = new Map(Object.entries({ sha256: 64, sha384: 96, sha512: 128, sha1: 40, md5: 32 }))

const checkChecksum = (checksum: Checksum): Checksum => {
  const { algorithm, value } = Object(checksum) as Checksum
  const length = hexLengths.get(algorithm)
  if (length === undefined) {
    throw new Invalid(`must be one of ${[...hexLengths.keys()].join(", ")}`, ["checksum", "algorithm"])
  }
  if (typeof value !== "string" || value.length !== length || /[^\da-f]/i.test(value)) {
    throw new Invalid(`must be ${length} hexadecimal digits`, ["checksum", "value"])
  }
  return { algorithm, value: value.toLowerCase() }
}

/** The options with an absolute path, which a later `chdir` cannot move. */
export const checkDownload = (options: Options): Effect.Effect<Options, LoadingError> =>
  Effect.try({
    try: () => {
      const { checksum, path } = Object(options) as Options
      demand(typeof path === "string" && !/^$|\0|[/\\]$/.test(path), "path", "must name a file")
      return { ...options, path: resolve(path), checksum: checksum === undefined ? undefined : checkChecksum(checksum) }
    },
    catch: (thrown) => new LoadingError({ reason: "InvalidRequest", detail: describe(thrown) })
  })
