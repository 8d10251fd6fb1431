import { Effect } from "effect"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { scratchDirectory } from "./certificates.js"
import { freePort, startServer } from "./process.js"

/** An etcd with auth, whose tokens live for 5 s. Gives its origin. */
export const startEtcd = Effect.gen(function* () {
  const directory = yield* scratchDirectory
  writeFileSync(join(directory, "key"), "a-signing-key-for-this-test")
  const peer = `http://127.0.0.1:${yield* freePort}`
  const { url } = yield* startServer((port) => [
    "etcd",
    `--data-dir=${join(directory, "data")}`,
    `--listen-client-urls=http://127.0.0.1:${port}`,
    `--advertise-client-urls=http://127.0.0.1:${port}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
    `--auth-token=jwt,priv-key=${join(directory, "key")},sign-method=HS256,ttl=5s`,
    "--bcrypt-cost=4"
  ])
  return url
})
