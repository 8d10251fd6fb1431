/** Deletes the half-written values and lock claims that killed processes left behind. */
import { readdir, rm, rmdir, stat } from "node:fs/promises"
import { join } from "node:path"
import { claimsIn } from "./claims.js"
import { ignore } from "./faults.js"
import { isFileName, type Layout } from "./layout.js"
import { ownerIsDead } from "./owner.js"

const sweepEvery = 60_000
/** For owners whose life cannot be checked, such as those in another container. */
const keepFor = 24 * 3_600_000

const sweepFolder = async (folder: string): Promise<void> => {
  for (const name of await claimsIn(folder)) {
    const path = join(folder, name)
    const isOld = () =>
      stat(path).then(
        ({ mtimeMs }) => Date.now() - mtimeMs > keepFor,
        () => false
      )
    if (ownerIsDead(name) || (await isOld())) await rm(path, { recursive: true, force: true })
  }
}

const sweep = async ({ locks, staging }: Layout): Promise<void> => {
  await sweepFolder(staging)
  for (const name of (await readdir(locks)).filter(isFileName)) {
    await sweepFolder(join(locks, name))
    await rmdir(join(locks, name)).catch(ignore)
  }
}

/** Gives a function that deletes what killed processes left behind, at most once a minute. It never fails. */
export const makeSweeper = (layout: Layout): (() => Promise<void>) => {
  let due = 0
  return async () => {
    if (performance.now() < due) return
    due = performance.now() + sweepEvery
    await sweep(layout).catch(ignore)
  }
}
