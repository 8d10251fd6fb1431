import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Body, Endpoint, Logging } from "effect-networking"
import { execFile } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { consoleOutput, withLogs } from "../support/logs.js"
import { Movies } from "../support/movies.js"
import { reply, serve } from "../support/server.js"

const fields = Schema.Record({ key: Schema.String, value: Schema.String })
const send = (body) => Endpoint.post("/x/:name", { params: fields, query: fields, headers: fields, body })

const values = [
  "plain",
  `it's '$(touch made)' "$(touch made)" \`touch made\`; touch made`,
  '{"a": "b c", "d": "$HOME * !! !$"}',
  "@local",
  "-o made 100%s \\n \\",
  "[1-3]{a,b}",
  "a\ntouch made\r\n\u001b[2J\u202e\n\n",
  "café\tau lait",
  ""
]

const linesOf = {
  "a logger of one's own": (call) => Effect.map(withLogs(call), ({ texts }) => texts[0]),
  "the default logger": consoleOutput
}

const setUp = Effect.gen(function* () {
  const server = yield* serve(reply(204))
  const cwd = fs.mkdtempSync(join(tmpdir(), "curl-"))
  yield* Effect.addFinalizer(() => Effect.sync(() => fs.rmSync(cwd, { recursive: true })))
  fs.writeFileSync(join(cwd, "local"), "a private file")
  const middleware = [Logging.make({ curl: true, bodies: true, headers: "none" })]
  const layer = Movies.layer({ baseUrl: `${server.url}?glob=[1-2]{a,b}`, middleware })
  // On standard input, so that an interactive shell reads the line as if it were pasted.
  const paste = ([shell, ...flags], line) =>
    Effect.async((resume) => {
      const env = { PATH: process.env.PATH, HOME: cwd, HISTFILE: "" }
      execFile(shell, flags, { cwd, env }, () => resume(Effect.void)).stdin.end(`${line}\n`)
    })
  return { server, cwd, paste, client: Effect.provide(Layer.provide(layer, FetchHttpClient.layer)) }
})

const commandIn = (output) => output.split("\n").find((line) => /\bcurl /.test(line))

describe.each([[["sh"]], [["bash", "--norc", "-H", "-o", "history"]]])("a cURL line pasted into %j", (shell) => {
  it.scopedLive.each(Object.keys(linesOf))("from %s repeats the request, and does nothing else", (logger) =>
    Effect.gen(function* () {
      const { client, cwd, paste, server } = yield* setUp
      for (const value of values) {
        const header = value.replace(/[^\t -~é]/g, "")
        const input = { params: { name: `n${value}` }, query: { value }, headers: { "x-value": header }, body: value }
        const line = commandIn(yield* linesOf[logger](client(Movies.call(send(Body.text), input))))
        expect(line).not.toMatch(/[\p{Cc}\p{Cf}]/u)
        yield* paste(shell, line)
        const [sent, repeated] = server.requests
          .slice(-2)
          .map(({ body, headers, method, url }) => [method, url, headers["x-value"], headers["content-type"], body])
        expect(repeated, line).toEqual(sent)
      }
      expect(server.requests).toHaveLength(values.length * 2)
      expect(fs.readdirSync(cwd)).toEqual(["local"])
    })
  )

  it.scopedLive("runs nothing else when copied from raw JSON", () =>
    Effect.gen(function* () {
      const { client, cwd, paste, server } = yield* setUp
      const input = { params: { name: "n" }, headers: { "x-value": values[1] }, body: values[1] }
      const { texts } = yield* withLogs(client(Movies.call(send(Body.text), input)))
      yield* paste(shell, JSON.stringify(commandIn(texts[0])).slice(1, -1))
      expect([server.requests.length, fs.readdirSync(cwd)]).toEqual([2, ["local"]])
    })
  )

  it.scopedLive("sends a binary body only once it is in the file `request-body`", () =>
    Effect.gen(function* () {
      const { client, cwd, paste, server } = yield* setUp
      const body = new Uint8Array([0, 255])
      const { texts } = yield* withLogs(client(Movies.call(send(Body.bytes), { params: { name: "n" }, body })))
      yield* paste(shell, commandIn(texts[0]))
      expect(server.requests).toHaveLength(1)
      fs.writeFileSync(join(cwd, "request-body"), body)
      yield* paste(shell, commandIn(texts[0]))
      expect([...server.requests[1].body]).toEqual([0, 255])
    })
  )
})
