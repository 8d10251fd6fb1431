import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { execFile, spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { startNginx } from "../support/nginx.js"
import { begin, content, read, run, test } from "./DownloadHarness.js"

const [one, two] = [content("one", 4_000_000), content("two", 4_000_000)]
const nginx = (server = "") => startNginx({ files: { "film.bin": one }, server: `gzip on; gzip_types *; ${server}` })

describe("Download.toFile against nginx", () => {
  test("resumes, although the server would compress", function* (path) {
    const { url } = yield* nginx()
    yield* begin(url, path)
    const kept = fs.statSync(`${path}.part/idle/data`).size
    const progress = yield* run(url, { path })
    expect([progress[0], read(path) === one]).toEqual([{ bytes: kept, total: one.length }, true])
  })

  test("starts over where the file has changed", function* (path) {
    const { root, url } = yield* nginx()
    yield* begin(url, path)
    fs.writeFileSync(join(root, "film.bin"), two)
    fs.utimesSync(join(root, "film.bin"), 1000, 1000)
    expect([(yield* run(url, { path }))[0].bytes, read(path) === two]).toEqual([0, true])
  })

  test("starts over where ranges are off", function* (path) {
    const { url } = yield* nginx("max_ranges 0;")
    yield* begin(url, path)
    expect([(yield* run(url, { path }))[0].bytes, read(path) === one]).toEqual([0, true])
  })

  test("saves the plain bytes where gzip is asked for, with no total until the end", function* (path) {
    const progress = yield* run((yield* nginx()).url, { path, headers: { "Accept-Encoding": "gzip" } })
    expect([progress[0].total, progress.at(-1).total, read(path) === one]).toEqual([undefined, one.length, true])
  })
})

// The mount is seen only by the child, and goes with it. Some systems give a user no such namespace.
const canMount = spawnSync("unshare", ["-rm", "mount", "-t", "tmpfs", "none", tmpdir()]).status === 0

describe.runIf(canMount)("Download.toFile on a full disk", () => {
  test("fails with reason Storage, and leaves the target", function* (path) {
    const steps = `mount -t tmpfs -o size=1m none "$1" && echo old > "$2" &&
      "$3" --import tsx test/node/DownloadChild.ts "$4" "$2" && cat "$2"`
    const args = ["-rm", "sh", "-c", steps, "sh", dirname(path), path, process.execPath, (yield* nginx()).url]
    const { stdout } = yield* Effect.promise(() => promisify(execFile)("unshare", args))
    expect(stdout).toMatch(/Storage: ENOSPC.*\nold\n$/)
  })
})
