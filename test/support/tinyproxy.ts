import { Effect } from "effect"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { scratchDirectory } from "./certificates.js"
import { startServer } from "./process.js"

/**
 * Runs tinyproxy on loopback until the scope closes. It admits the user `me` with the password `hunter2`. Gives a
 * function from a password to the proxy's URL. Needs the live Clock.
 */
export const startProxy = Effect.gen(function* () {
  const path = join(yield* scratchDirectory, "tinyproxy.conf")
  const { port } = yield* startServer((chosen) => {
    writeFileSync(path, `Port ${chosen}\nListen 127.0.0.1\nTimeout 60\nBasicAuth me hunter2\n`)
    return ["tinyproxy", "-d", "-c", path]
  })
  return (password: string) => `http://me:${password}@127.0.0.1:${port}`
})
