/**
 * A lock is a folder of claims, and belongs to whoever makes a claim and then finds it alone there.
 *
 * A dead holder's claim is removed by its unique name, so a slow waiter cannot remove its successor's. Libraries
 * such as proper-lockfile remove a stale lock by the lock's name, which lets two waiters both take it over.
 */
import { mkdir, readdir, rm, rmdir, stat } from "node:fs/promises"
import { dirname, join } from "node:path"
import { ignore, tolerate } from "./faults.js"
import { type Layout, withFolders } from "./layout.js"
import { isOwnedName, ownedName, ownerIsDead } from "./owner.js"

/** How often a holder touches its claim, in milliseconds. */
export const renewEvery = 500
const lease = 10_000
/** After the machine sleeps or its clock is set, every claim looks old. A live holder gets this long to renew. */
const grace = 2_000

export const claimsIn = async (folder: string): Promise<Array<string>> =>
  ((await readdir(folder).catch(tolerate("ENOENT"))) ?? []).filter(isOwnedName)

/** Removes a claim, and the lock's folder if it is then empty. */
export const removeClaim = async (claim: string): Promise<void> => {
  // A claim is nearly always empty.
  await rmdir(claim).catch(() => rm(claim, { recursive: true, force: true, maxRetries: 3 }))
  await rmdir(dirname(claim)).catch(ignore)
}

/** Gives a function that tries once to take the lock in `folder`, and gives the path of the claim if it did. */
export const contender = (layout: Layout, folder: string): (() => Promise<string | undefined>) => {
  let silent: { readonly name: string; readonly touched: number; readonly since: number } | undefined

  const isAbandoned = async (name: string): Promise<boolean> => {
    if (ownerIsDead(name)) return true
    const now = performance.now()
    const touched = (await stat(join(folder, name)).catch(tolerate("ENOENT")))?.mtimeMs
    if (touched === undefined) return true
    if (silent?.name !== name || silent.touched !== touched) silent = { name, touched, since: now }
    return now - silent.since > (Date.now() - touched > lease ? grace : lease)
  }

  return async () => {
    for (const name of (await claimsIn(folder)).sort()) {
      if (!(await isAbandoned(name))) return undefined
      await removeClaim(join(folder, name))
    }
    const name = ownedName()
    const claim = join(folder, name)
    let won = false
    await withFolders(layout, () => mkdir(folder, 0o700).catch(tolerate("EEXIST")))
    try {
      // The folder is missing if its last holder has just removed it.
      await mkdir(claim, 0o700).catch(tolerate("ENOENT"))
      const claims = await claimsIn(folder)
      won = claims.length === 1 && claims[0] === name
      return won ? claim : undefined
    } finally {
      if (!won) await removeClaim(claim)
    }
  }
}
