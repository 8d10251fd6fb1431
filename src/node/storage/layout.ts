/** Names the folders and files of a store, makes the folders, and syncs them to disk. */
import { createHash } from "node:crypto"
import { chmod, lstat, mkdir, open } from "node:fs/promises"
import { dirname, join, resolve } from "node:path"
import { codeOf, tolerate } from "./faults.js"

/** The folders of a store. They are a stored format, described in docs/stored-formats.md. */
export interface Layout {
  readonly root: string
  readonly values: string
  readonly locks: string
  readonly staging: string
}

export const layoutOf = (directory: string): Layout => {
  const root = resolve(directory, "store-v1")
  return { root, values: join(root, "values"), locks: join(root, "locks"), staging: join(root, "staging") }
}

/** Hashes UTF-16, since UTF-8 gives the same bytes for all unpaired surrogates. */
export const fileName = (key: string): string => createHash("sha256").update(key, "utf16le").digest("hex")

export const isFileName = (name: string): boolean => /^[0-9a-f]{64}$/.test(name)

/** Makes a change to a folder's entries durable, where the system can. */
const syncFolder = async (path: string): Promise<void> => {
  if (process.platform === "win32") return
  const handle = await open(path, "r")
  await handle
    .sync()
    .catch(tolerate("EINVAL", "ENOTSUP"))
    .finally(() => handle.close())
}

/** Gives a `syncFolder` whose concurrent callers share one sync, which starts after each of them has asked. */
export const sharedSync = (path: string): (() => Promise<void>) => {
  let running: Promise<void> = Promise.resolve()
  let next: Promise<void> | undefined
  const start = (): Promise<void> => {
    next = undefined
    return (running = syncFolder(path))
  }
  return () => (next ??= running.then(start, start))
}

const makeFolder = async (path: string): Promise<void> => {
  const create = () =>
    mkdir(path, 0o700).then(() => syncFolder(dirname(path)).catch(tolerate("EACCES")), tolerate("EEXIST"))
  try {
    await create()
  } catch (thrown) {
    if (codeOf(thrown) !== "ENOENT" || dirname(path) === path) throw thrown
    await makeFolder(dirname(path))
    await create()
  }
}

/** Makes the folders that are missing, and keeps them private. The user's directory keeps its own mode. */
export const prepare = async ({ locks, root, staging, values }: Layout): Promise<void> => {
  for (const path of [root, values, locks, staging]) {
    await makeFolder(path)
    const found = await lstat(path)
    if (!found.isDirectory()) throw new Error(`${path} is not a directory`)
    if (process.geteuid === undefined) continue
    if (found.uid !== process.geteuid()) throw new Error(`${path} belongs to another user`)
    if ((found.mode & 0o777) !== 0o700) await chmod(path, 0o700)
  }
}

/** Runs `step` again after making the folders, if someone has deleted them. */
export const withFolders = <A>(layout: Layout, step: () => Promise<A>): Promise<A> =>
  step().catch((thrown) => (codeOf(thrown) === "ENOENT" ? prepare(layout).then(step) : Promise.reject(thrown)))
