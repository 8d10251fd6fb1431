// Calls of generated endpoints, for each parameter style and body type, go to Prism, which checks them against the
// document. Prism lets some faults through, so each value is also read back from the request and checked by ajv.
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer } from "effect"
import { ApiClient, type Endpoint } from "effect-networking"
import * as fs from "node:fs"
import { join } from "node:path"
import { isDeepStrictEqual } from "node:util"
import { type CallCase, callCases, callDocument } from "../../test/openapi/callCases.js"
import { startServer } from "../../test/support/process.js"
import { generate, packages, project, report, required, transpile } from "./project.js"

class Api extends ApiClient.Tag("Api")<Api>() {}

/**
 * Prism's server crashes at a comma in a path and at a delimited object. It misreads an exploded label object, and an
 * array in a form.
 */
const isBeyondPrism = ({ expected, name, parameter }: CallCase): boolean =>
  (parameter?.in === "path" && expected.url!.includes(",")) || /(Delimited|LabelExploded)Object$|^formWith/.test(name)

const grouped = (pairs: Iterable<readonly [string, unknown]>): Record<string, unknown> => {
  const groups: Record<string, unknown> = {}
  for (const [name, value] of pairs) groups[name] = name in groups ? [groups[name], value].flat() : value
  return groups
}

/** Reads a value back, with Prism's readers of styles and the platform's readers of bodies. */
const readBack = async ({ name, parameter, schema }: CallCase, request: Request): Promise<unknown> => {
  const readers = required("@stoplight/prism-http/dist/validator/deserializers/index.js")
  const url = new URL(request.url)
  if (parameter === undefined) {
    const type = request.headers.get("content-type")!
    if (!type.includes("form")) return type.includes("json") ? request.json() : request.text()
    const fields: Array<Promise<readonly [string, unknown]>> = []
    const form = await request.formData()
    form.forEach((value, key) =>
      fields.push(
        new Response(value)
          .text()
          .then((text) => [key, key === "tags" && name === "formWithCommas" ? text.split(",") : text])
      )
    )
    return grouped(await Promise.all(fields))
  }
  if (name === "pathLabelExplodedObject")
    return grouped(new URLSearchParams(url.pathname.replace(/.*?\./, "").replaceAll(".", "&")))
  if (name.endsWith("DelimitedObject")) {
    const color = url.searchParams
      .get("color")!
      .split(parameter.style === "pipeDelimited" ? "|" : " ")
      .join()
    return readers.query.form("color", { color }, schema, false)
  }
  const values = {
    path: { color: url.pathname.split("/").pop() },
    // Prism's reader of spaces looks for them before they are unescaped.
    query: grouped([...url.searchParams].map(([key, text]) => [key, text.replaceAll(" ", "%20")])),
    header: { color: request.headers.get("color") },
    cookie: grouped(new URLSearchParams(request.headers.get("cookie")?.replaceAll("; ", "&")))
  }[parameter.in]
  return readers[parameter.in === "cookie" ? "query" : parameter.in][parameter.style](
    "color",
    values,
    schema,
    parameter.explode
  )
}

export const calls = (): Promise<void> =>
  Effect.gen(function* () {
    const file = join(project, "calls.json")
    fs.writeFileSync(file, JSON.stringify(callDocument))
    generate(file, "calls")
    const { Default: endpoints } = yield* Effect.promise(() => import(transpile("calls")))
    const prism = yield* startServer((port) => [
      process.execPath,
      join(packages, "@stoplight/prism-cli/dist/index.js"),
      "mock",
      file,
      "--errors",
      "--host",
      "127.0.0.1",
      "--port",
      `${port}`
    ])
    const ajv = new (required("ajv"))({ strict: false, validateFormats: false, coerceTypes: true })
    const [byPrism, byAjv]: [Array<string>, Array<string>] = [[], []]
    for (const one of callCases) {
      let sent: Request | undefined
      const recording: typeof fetch = async (url, init) => {
        sent = new Request(url, init)
        return isBeyondPrism(one) ? new Response(null, { status: 204 }) : fetch(sent.clone())
      }
      const outcome = yield* Api.call(endpoints[one.name] as Endpoint.Endpoint<object, unknown>, one.input).pipe(
        Effect.provide(Api.layer({ baseUrl: prism.url, retry: false }).pipe(Layer.provide(FetchHttpClient.layer))),
        Effect.provideService(FetchHttpClient.Fetch, recording),
        Effect.either
      )
      if (outcome._tag === "Left") byPrism.push(`${one.name}: ${outcome.left.message}`)
      const read = { value: yield* Effect.promise(() => readBack(one, sent!).catch(String)) }
      const given = JSON.parse(
        JSON.stringify(one.value, (_, value: unknown) => (value instanceof Blob ? "bytes" : value))
      )
      const fits = ajv.validate({ properties: { value: one.schema }, required: ["value"] }, read)
      if (!fits || !isDeepStrictEqual(read.value, given)) byAjv.push(`${one.name}: ${JSON.stringify(read.value)}`)
    }
    const asked = callCases.filter((one) => !isBeyondPrism(one)).length
    const wrong = yield* Effect.promise(() => fetch(`${prism.url}/queryFormExplodedObject?r=red&g=200`))
    report(wrong.status === 422, `Prism answers a wrong request with ${wrong.status}`)
    report(byPrism.length === 0, `Prism accepts ${asked - byPrism.length} of the ${asked} calls that it can take`)
    report(
      byAjv.length === 0,
      `${callCases.length - byAjv.length} of ${callCases.length} values are read back unchanged, and pass ajv`
    )
    for (const line of [...byPrism, ...byAjv]) console.log(`     ${line.slice(0, 300)}`)
  }).pipe(Effect.scoped, Effect.runPromise)
