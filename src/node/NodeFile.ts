/** Makes a file on disk into a request body. The file is read in chunks, and opened again for each try. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Stats } from "node:fs"
import { type FileHandle, open, stat } from "node:fs/promises"
import { basename, resolve } from "node:path"
import { LoadingError } from "../core/errors.js"
import type { Source } from "../core/payload.js"
import { ignore } from "./storage/faults.js"

/** How a file is described to the server. */
export interface Options {
  /** The media type. Default: `application/octet-stream`. */
  readonly type?: string | undefined
  /** The file name in a multipart body. Default: the last part of the path. */
  readonly name?: string | undefined
}

const chunkSize = 262_144

const readAt = async (file: FileHandle, at: number, expected: Stats): Promise<Uint8Array> => {
  const buffer = Buffer.allocUnsafeSlow(Math.min(chunkSize, expected.size - at))
  const { bytesRead } = await file.read(buffer, 0, buffer.length, at)
  // Checked before the last bytes go, so that the server never gets a whole body made of two versions.
  if (at === 0 || bytesRead === 0 || at + bytesRead === expected.size) {
    const { ino, mtimeMs, size } = await file.stat()
    const same = ino === expected.ino && mtimeMs === expected.mtimeMs && size === expected.size
    if (!same || bytesRead === 0) throw new Error("the file has changed since it was chosen")
  }
  return buffer.subarray(0, bytesRead)
}

const bytesOf = (path: string, expected: Stats): Source["stream"] =>
  Effect.acquireRelease(Effect.tryPromise({ try: () => open(path), catch: (error) => error }), (file) =>
    Effect.promise(() => file.close().catch(ignore))
  ).pipe(
    Effect.map((file) =>
      Stream.unfoldEffect(0, (at) =>
        at === expected.size
          ? Effect.succeedNone
          : Effect.map(Effect.tryPromise({ try: () => readAt(file, at, expected), catch: (error) => error }), (chunk) =>
              Option.some([chunk, at + chunk.length] as const)
            )
      )
    ),
    Stream.unwrapScoped
  )

/**
 * A file of any size as a body that can be resent. A path that is no regular file fails with reason `Storage`, and a
 * file that changes afterwards aborts its upload. Node 20's `fs.openAsBlob` gives a wrong size from 4 GiB on.
 */
export const source = (path: string, options: Options = {}): Effect.Effect<Source, LoadingError> =>
  Effect.tryPromise({
    try: async () => {
      const absolute = resolve(path)
      const stats = await stat(absolute)
      if (!stats.isFile()) throw new Error(`${absolute} is not a regular file`)
      const { name = basename(absolute), type } = options
      return { stream: bytesOf(absolute, stats), length: stats.size, replayable: true, name, type }
    },
    catch: (cause) => new LoadingError({ reason: "Storage", cause })
  })
