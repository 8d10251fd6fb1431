import { it } from "@effect/vitest"
import { Effect } from "effect"
import { NodeStorage } from "effect-networking/node"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { opening } from "../../storage/contract.js"

export const scratch = Effect.acquireRelease(
  Effect.sync(() => fs.mkdtempSync(join(tmpdir(), "node-storage-"))),
  (directory) => Effect.sync(() => fs.rmSync(directory, { recursive: true }))
)
export const open = (directory) => opening(NodeStorage.layer({ directory }))
export const source = (directory) => ({ from: "effect-networking/node", name: "NodeStorage", options: { directory } })
export const test = (name, body, timeout?) =>
  it.scopedLive(name, () => Effect.flatMap(scratch, (directory) => Effect.gen(() => body(directory))), timeout)

export const hash = (key) => createHash("sha256").update(key, "utf16le").digest("hex")
export const inside = (directory, ...parts) => join(directory, "store-v1", ...parts)
export const leftovers = (directory) => ["locks", "staging"].flatMap((name) => fs.readdirSync(inside(directory, name)))
export const claimOf = (directory, name) => {
  const folder = inside(directory, "locks", hash(name))
  return join(folder, fs.readdirSync(folder)[0])
}
export const age = (path, seconds) => fs.utimesSync(path, Date.now() / 1000 - seconds, Date.now() / 1000 - seconds)
export const foreignOwner = (id) => `${"0".repeat(16)}-${id}-${"0".repeat(16)}`
