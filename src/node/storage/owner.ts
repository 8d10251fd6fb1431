/** File names that say which process made them, so that another can tell whether that process has ended. */
import { createHash, randomBytes } from "node:crypto"
import { readFileSync, readlinkSync } from "node:fs"
import { hostname } from "node:os"
import { codeOf } from "./faults.js"

const pattern = /^([0-9a-f]{16})-([1-9]\d{0,9})-[0-9a-f]{16}$/

/** A process id means something only in one boot of one host, and in one container's namespace. */
const describeSpace = (): string | Buffer => {
  if (process.platform !== "linux") return hostname()
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8") + readlinkSync("/proc/self/ns/pid")
  } catch {
    // No other process has this random value, so none is wrongly taken for dead.
    return randomBytes(16)
  }
}

let space: string | undefined
const ownSpace = (): string => (space ??= createHash("sha256").update(describeSpace()).digest("hex").slice(0, 16))

/** A file name that is never used twice, and that tells which process made it. */
export const ownedName = (): string => `${ownSpace()}-${process.pid}-${randomBytes(8).toString("hex")}`

export const isOwnedName = (name: string): boolean => pattern.test(name)

/** Whether the process that made `name` has certainly ended. */
export const ownerIsDead = (name: string): boolean => {
  const [, theirSpace, pid] = pattern.exec(name) ?? []
  if (theirSpace !== ownSpace()) return false
  try {
    process.kill(Number(pid), 0)
    return false
  } catch (thrown) {
    return codeOf(thrown) === "ESRCH"
  }
}
