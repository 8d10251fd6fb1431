import { expect, it } from "@effect/vitest"
import { Effect, Option, Stream } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Download } from "effect-networking/node"
import { Stub } from "effect-networking/testing"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { Movies, stubbed } from "../support/movies.js"

const getFile = Endpoint.get("/file", { success: Decoder.bytes })
const lastOf = (replies) =>
  Effect.acquireUseRelease(
    Effect.sync(() => mkdtempSync(join(tmpdir(), "name-"))),
    (folder) => Stream.runLast(Download.toFile(Movies, getFile, {}, { path: join(folder, "file") })),
    (folder) => Effect.sync(() => rmSync(folder, { recursive: true }))
  ).pipe(Effect.map(Option.getOrThrow), stubbed([Stub.on(getFile, replies)]))

it.live.each([
  ["", undefined],
  ["; FileName = a b.txt ; size=1", "a b.txt"],
  ['; note="; filename=no"; filename="a;\\"b\\".txt"', "a;_b_.txt"],
  ["; filename*=UTF-8'en'%e2%82%ac%20rates.csv; filename=rates.csv", "€ rates.csv"],
  ["; filename*=iso-8859-1''%A3.txt", "£.txt"],
  ["; filename*=UTF-8''%ff; filename=plain.txt", "plain.txt"],
  ['; filename="Ã©.txt"', "é.txt"],
  ['; filename="é.txt"', "é.txt"],
  ["; filename*=UTF-8''..%2F..%2Fa.txt", "a.txt"],
  ['; filename="C:\\temp\\a.txt"', "a.txt"],
  ['; filename=".."', undefined],
  ['; filename=".profile. "', "profile"],
  ["; filename=NUL.tar.gz", "_NUL.tar.gz"],
  ["; filename*=UTF-8''a%00%0a%e2%80%ae:b", "a____b"],
  [`; filename*=UTF-8''${"%c3%a9".repeat(300)}.pdf`, `${"é".repeat(118)}.pdf`]
])("the file name of attachment%s", ([parameters, name]) =>
  Effect.map(lastOf(Stub.raw("abc", { headers: { "content-disposition": `attachment${parameters}` } })), (last) =>
    expect([last.fileName, last]).toEqual([name, { bytes: 3, total: 3 }])
  )
)

it.live("after a resume the headers describe the whole file", () => {
  const headers = { etag: '"1"', "content-length": "4", "content-disposition": "attachment; filename=a.txt" }
  const rest = { etag: '"1"', "content-length": "2", "content-range": "bytes 2-3/4" }
  return Effect.map(
    lastOf([Stub.stream(Stream.make("ab"), { headers }), Stub.raw("cd", { status: 206, headers: rest })]),
    (last) => {
      expect(last.headers).toMatchObject(headers)
      expect([last.fileName, last.headers["content-range"]]).toEqual(["a.txt", undefined])
    }
  )
})
