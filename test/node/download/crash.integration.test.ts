import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { execFile, spawn } from "node:child_process"
import { once } from "node:events"
import * as fs from "node:fs"
import { promisify } from "node:util"
import { script, serve } from "../../support/server.js"
import { beside, checksumOf, file, ranges } from "./fileServer.js"
import { content, read, run, test } from "../DownloadHarness.js"

const one = content("one")
const stalled = file(one, { stall: 400 })
const child = ["--import", "tsx", "test/node/DownloadChild.ts"]

describe("a partial file", () => {
  test("outlasts a killed process", function* (path) {
    const server = yield* serve(script(stalled, file(one)))
    const running = spawn(process.execPath, [...child, server.url, path])
    running.stdout.on("data", (text) => String(text).includes("at 400.") && running.kill("SIGKILL"))
    expect(yield* Effect.promise(() => once(running, "exit"))).toEqual([null, "SIGKILL"])
    yield* run(server.url, { path, checksum: checksumOf(one) })
    expect([read(path), ranges(server), beside(path)]).toEqual([one, [undefined, "bytes=400-"], ["film.bin"]])
  })

  test("takes the fault when the disk accepts no more, and the target is untouched", function* (path) {
    fs.writeFileSync(path, "old")
    const large = content("large", 3_000_000)
    const server = yield* serve(file(large))
    const args = ["-c", 'ulimit -f 2001; exec "$@"', "sh", process.execPath, ...child, server.url, path]
    const { stdout } = yield* Effect.promise(() => promisify(execFile)("sh", args))
    expect([stdout, read(path)]).toEqual([expect.stringContaining("Storage: EFBIG"), "old"])
    yield* run(server.url, { path, checksum: checksumOf(large) })
    expect(ranges(server)).toEqual([undefined, expect.stringMatching(/^bytes=\d{7}-$/)])
  })
})
