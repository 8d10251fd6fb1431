import { Effect, Schema, Stream } from "effect"
import { Body, Endpoint } from "effect-networking"
import { randomBytes } from "node:crypto"
import { mkdtempSync, openAsBlob, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect } from "vitest"
import { reply, script } from "../support/server.js"
import { setUp, type Test } from "./harness.js"
import { inBrowser, onDeno } from "./runtime.js"

const content = randomBytes(500_000)
const onDisk = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "upload-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
).pipe(
  Effect.flatMap((folder) =>
    Effect.promise(() => (writeFileSync(join(folder, "a"), content), openAsBlob(join(folder, "a"))))
  )
)
const source = { stream: Stream.make(content), length: content.length, replayable: true }
const form = Body.multipart(Schema.Struct({ file: Body.File }))

const kinds = {
  bytes: [Body.bytes, Effect.succeed(content)],
  "a file": [Body.stream, onDisk],
  "a Stream": [Body.stream, Effect.succeed(source)],
  "a file in multipart": [form, Effect.map(onDisk, (file) => ({ file }))],
  "a Stream in multipart": [form, Effect.succeed({ file: source })]
}

export const uploads = (test: Test) => {
  for (const [kind, [body, value]] of Object.entries(kinds)) {
    test(`${kind}: goes whole on each try, with progress from zero to its size`, function* () {
      const { api, server } = yield* setUp(script(reply(503), reply(204)))
      const seen = []
      const onUploadProgress = (progress) => Effect.sync(() => seen.push(progress))
      yield* api.call(Endpoint.put("/file", { body }), { body: yield* value }, { onUploadProgress })
      expect(server.requests.map((request) => request.body.includes(content))).toEqual([true, true])
      const total = server.requests[0].body.length
      expect(server.requests[0].headers["content-length"]).toBe(onDeno ? undefined : String(total))
      // A browser chooses the steps, and plain `fetch` has only the last.
      if (inBrowser) return expect(seen.at(-1)).toEqual({ bytes: total, total })
      const first = seen.slice(0, seen.length / 2)
      expect(seen).toEqual([...first, ...first])
      expect(first.length).toBeGreaterThan(5)
      expect(first).toEqual(first.toSorted((a, b) => a.bytes - b.bytes))
      expect(first.at(-1)).toEqual({ bytes: total, total })
    })
  }
}
