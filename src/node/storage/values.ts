/**
 * The `KeyValueStore` on files, one for each key. A value is written to a new file and renamed into place, so a reader
 * never sees a part of it.
 */
import type { PlatformError } from "@effect/platform/Error"
import * as KeyValueStore from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { readFile, writeFile } from "node:fs"
import { readdir, rename, rm, stat, unlink } from "node:fs/promises"
import { join } from "node:path"
import { promisify } from "node:util"
import { badArgument } from "../../storage/errors.js"
import { makeTurns } from "../../storage/turns.js"
import { attempt, ignore, tolerate } from "./faults.js"
import { fileName, isFileName, type Layout, sharedSync, withFolders } from "./layout.js"
import type { Locks } from "./locks.js"
import { ownedName } from "./owner.js"

/** Keeps a burst of calls within the process's limit on open files. */
const atOnce = 32

// These take less CPU than their namesakes in `node:fs/promises`, which make a `FileHandle` for each file.
const readWhole = /* @__PURE__ */ promisify(readFile)
const writeWhole = /* @__PURE__ */ promisify(writeFile)

const isStorable = (value: unknown): boolean =>
  typeof value === "string" ? !/\p{Surrogate}/u.test(value) : ArrayBuffer.isView(value)

export const makeValues = (
  layout: Layout,
  fenced: Locks["fenced"],
  sweep: () => Promise<void>
): KeyValueStore.KeyValueStore => {
  const limited = makeTurns(atOnce)
  const syncValues = sharedSync(layout.values)
  const pathOf = (key: string): string => join(layout.values, fileName(key))
  const names = async (): Promise<Array<string>> =>
    ((await readdir(layout.values).catch(tolerate("ENOENT"))) ?? []).filter(isFileName)

  const read = <A>(method: string, key: string, as: (content: Buffer) => A) =>
    limited(attempt(method, () => readWhole(pathOf(key)).then(as, tolerate("ENOENT")).then(Option.fromNullable)))

  const stage = async (path: string, value: string | Uint8Array, signal: AbortSignal): Promise<void> => {
    await sweep()
    try {
      await withFolders(layout, () => writeWhole(path, value, { flag: "wx", mode: 0o600, flush: true, signal }))
    } finally {
      // The fiber's own cleanup may have run before the file was made.
      if (signal.aborted) await rm(path, { force: true })
    }
  }

  const set = (key: string, value: string | Uint8Array): Effect.Effect<void, PlatformError> => {
    if (!isStorable(value)) {
      const description = "the value must be bytes, or text without unpaired surrogates"
      return Effect.fail(badArgument("set", description))
    }
    const name = ownedName()
    const staged = join(layout.staging, name)
    const commit = fenced("set", async (claim) => {
      const source = join(claim ?? layout.staging, name)
      if (source !== staged) await rename(staged, source)
      await withFolders(layout, () => rename(source, pathOf(key)))
      await syncValues()
    })
    return attempt("set", (signal) => stage(staged, value, signal)).pipe(
      Effect.zipRight(commit),
      Effect.onError(() => Effect.promise(() => unlink(staged).catch(ignore)))
    )
  }

  const remove = (method: string, paths: () => Promise<Array<string>>): Effect.Effect<void, PlatformError> =>
    limited(
      fenced(method, async (claim) => {
        for (const path of await paths()) {
          const doomed = claim === undefined ? path : join(claim, ownedName())
          if (doomed !== path) await rename(path, doomed).catch(tolerate("ENOENT"))
          await unlink(doomed).catch(tolerate("ENOENT"))
        }
        // A missing key is fine, but a missing claim gives the same error.
        if (claim !== undefined) await stat(claim)
        await syncValues().catch(tolerate("ENOENT"))
      })
    )

  return KeyValueStore.make({
    get: (key) => read("get", key, (content) => content.toString()),
    getUint8Array: (key) => read("getUint8Array", key, (content) => new Uint8Array(content)),
    has: (key) => attempt("has", async () => (await stat(pathOf(key)).catch(tolerate("ENOENT"))) !== undefined),
    set: (key, value) => limited(Effect.suspend(() => set(key, value))),
    remove: (key) => remove("remove", async () => [pathOf(key)]),
    clear: remove("clear", async () => (await names()).map((name) => join(layout.values, name))),
    size: attempt("size", async () => (await names()).length)
  })
}
