// Runs the command in a scratch project, and loads what it wrote.
import { Effect } from "effect"
import { Stub } from "effect-networking/testing"
import { transformSync } from "esbuild"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { afterAll, expect } from "vitest"
import { run } from "../../src/openapi/command.js"
import { Movies, stubbed } from "../support/movies.js"

const libraries = {
  "effect/Redacted": await import("effect/Redacted"),
  "effect/Schema": await import("effect/Schema"),
  "effect-networking/Auth": await import("effect-networking/Auth"),
  "effect-networking/Body": await import("effect-networking/Body"),
  "effect-networking/Decoder": await import("effect-networking/Decoder"),
  "effect-networking/Endpoint": await import("effect-networking/Endpoint"),
  "effect-networking/EventStream": await import("effect-networking/EventStream")
}

/** Runs generated source. It can import nothing but its own files and the modules above. */
export const evaluate = (folder) => {
  const modules = new Map()
  const load = (name) => {
    if (name in libraries) return libraries[name]
    if (!modules.has(name)) {
      const source = fs.readFileSync(join(folder, name.replace(/\.js$/, ".ts")), "utf8")
      modules.set(name, { exports: {} })
      new Function("require", "module", transformSync(source, { loader: "ts", format: "cjs" }).code)(
        load,
        modules.get(name)
      )
    }
    return modules.get(name).exports
  }
  return load("./index.js")
}

/** Call it once in each test file. */
export const scratchProjects = () => {
  const parent = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "openapi-")))
  afterAll(() => fs.rmSync(parent, { recursive: true }))

  /** `files` holds text, bytes or JSON by path. */
  const project = (files) => {
    const cwd = fs.mkdtempSync(join(parent, "project-"))
    const write = (name, content) => {
      fs.mkdirSync(dirname(join(cwd, name)), { recursive: true })
      fs.writeFileSync(
        join(cwd, name),
        typeof content === "string" || content instanceof Uint8Array ? content : JSON.stringify(content)
      )
    }
    for (const [name, content] of Object.entries(files)) write(name, content)
    const command = async (...args) => {
      const lines = []
      const status = await run(args, { cwd, print: (line) => lines.push(line), warn: (line) => lines.push(line) })
      return {
        status,
        output: lines.join("\n"),
        warnings: lines.filter((line) => line.startsWith("warning: ")).map((line) => line.slice(9))
      }
    }
    const out = join(cwd, "out")
    return {
      cwd,
      out,
      write,
      command,
      generate: (...flags) => command("openapi", Object.keys(files)[0], "--out", "out", ...flags),
      written: () => readFolder(out)
    }
  }

  const generated = async (document, ...flags) => {
    const { generate, out, written } = project({ "api.json": document })
    const { output, status, warnings } = await generate(...flags)
    expect(status, output).toBe(0)
    return { api: evaluate(out), warnings, files: written() }
  }
  return { project, generated }
}

export const readFolder = (folder) =>
  Object.fromEntries(fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), "utf8")]))

export const ref = (name) => ({ $ref: `#/components/schemas/${name}` })
export const json = (schema) => ({ content: { "application/json": { schema } } })
export const object = (properties, required = Object.keys(properties)) => ({ type: "object", properties, required })
export const string = { type: "string" }

export const documentOf = (paths, schemas = {}, more = {}) => ({
  openapi: "3.1.0",
  paths,
  components: { schemas },
  ...more
})

/** A document whose one operation, `echo`, takes and gives the schema. */
export const echoing = (schema, schemas = {}) =>
  documentOf(
    { "/echo": { post: { operationId: "echo", requestBody: json(schema), responses: { 200: json(schema) } } } },
    schemas
  )

/** What a call gives for a response with this text, or the message of its error. */
export const received = (endpoint, text, { input = {}, status = 200, type = "application/json" } = {}) =>
  Movies.call(endpoint, input).pipe(
    Effect.catchTag("DecodingError", ({ message }) => Effect.succeed(`failed: ${message}`)),
    Effect.catchTag("ApiError", ({ body }) => Effect.succeed({ error: body.value })),
    stubbed([Stub.on(endpoint, Stub.raw(text, { status, headers: { "content-type": type } }))], { retry: false }),
    Effect.runPromise
  )

/** The request that a call sends, or the message with which it is refused. */
export const requested = (endpoint, input = {}, client = {}) =>
  Movies.call(endpoint, input).pipe(
    Effect.flip,
    Effect.flatMap((error) => Effect.map(Stub.requests, ([request]) => request ?? `refused: ${error.message}`)),
    stubbed([Stub.on(endpoint, Stub.status(418))], client),
    Effect.runPromise
  )
