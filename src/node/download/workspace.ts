/**
 * Each running download has a folder of its own in `<path>.part`, so no two write to one file. It takes over an
 * abandoned folder by renaming it, which only one can do.
 */
import { mkdir, readdir, rename, rm, rmdir, stat, utimes } from "node:fs/promises"
import { join } from "node:path"
import { ignore, tolerate } from "../storage/faults.js"
import { isOwnedName, ownedName, ownerIsDead } from "../storage/owner.js"

const idle = "idle"
const renewEvery = 1000
const lease = 30_000

export interface Workspace {
  readonly folder: string
  /** Whether it was taken from a process that stopped renewing it, and so may have lost power or may still write. */
  readonly ownerMayLive: boolean
  /** Gives the folder up, and either keeps it for a later download or removes it. Never rejects. */
  readonly leave: (keep: boolean) => Promise<void>
}

const remove = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true })

/** Moves one abandoned folder to `own`, and tells whether its owner may still be alive. `undefined` where there is none. */
const takeOver = async (root: string, own: string): Promise<boolean | undefined> => {
  for (const name of (await readdir(root).catch(tolerate("ENOENT"))) ?? []) {
    if (name !== idle && !isOwnedName(name)) continue
    const folder = join(root, name)
    const ownerMayLive = name !== idle && !ownerIsDead(name)
    const touched = (await stat(folder).catch(tolerate("ENOENT")))?.mtimeMs
    if (touched === undefined || (ownerMayLive && Date.now() - touched < lease)) continue
    // Touched first, or it would look abandoned under its new name.
    await utimes(folder, new Date(), new Date()).catch(ignore)
    if (await rename(folder, own).then(() => true, tolerate("ENOENT"))) return ownerMayLive
  }
  return undefined
}

export const enter = async (path: string): Promise<Workspace> => {
  const root = `${path}.part`
  const folder = join(root, ownedName())
  const ownerMayLive = await takeOver(root, folder)
  if (ownerMayLive === undefined) {
    // The folders above get the usual mode. `root` vanishes again if another download ends just now.
    await mkdir(root, { recursive: true }).catch(tolerate("ENOENT"))
    await mkdir(folder, { recursive: true, mode: 0o700 })
  }
  const renewal = setInterval(() => utimes(folder, new Date(), new Date()).catch(ignore), renewEvery).unref()
  const leave = async (keep: boolean): Promise<void> => {
    clearInterval(renewal)
    const spare = join(root, ownedName())
    while ((await takeOver(root, spare)) !== undefined) await remove(spare)
    if (keep) await rename(folder, join(root, idle)).catch(ignore)
    await remove(folder)
    await rmdir(root)
  }
  return { folder, ownerMayLive: ownerMayLive === true, leave: (keep) => leave(keep).catch(ignore) }
}
