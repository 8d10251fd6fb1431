// GitHub's examples, through the generated endpoints. ajv says which of them fit the document's own schemas.
import { HttpClient, HttpClientResponse } from "@effect/platform"
import { Effect, Either } from "effect"
import { ApiClient, Endpoint } from "effect-networking"
import * as fs from "node:fs"
import { isDeepStrictEqual } from "node:util"
import { definitionOf } from "../../src/endpoint/definition.js"
import { makeInputEncoder } from "../../src/endpoint/input.js"
import { load } from "../../src/openapi/document/load.js"
import type { Place } from "../../src/openapi/document/place.js"
import { Refs } from "../../src/openapi/document/refs.js"
import { generate } from "../../src/openapi/generate.js"
import { apply, changesFor } from "../../src/openapi/output.js"
import { describe } from "../../src/protocol/invalid.js"
import { github, project, report, required, transpile } from "./project.js"

class Api extends ApiClient.Tag("Api")<Api>() {}

/** ajv refuses a `nullable` with no `type`, which means that the schema beside it or null is allowed. */
const forAjv = (_: string, value: unknown): unknown => {
  const { nullable, ...rest } = Object(value) as Record<string, unknown>
  if (typeof nullable !== "boolean" || "type" in rest) return value
  return nullable ? { anyOf: [rest, { type: "null" }] } : rest
}

/** Why a response does not decode, if it does not. */
const decodeFault = (endpoint: Endpoint.Any, status: number, example: unknown): Promise<string | undefined> => {
  const response = new Response(JSON.stringify(example), { status, headers: { "content-type": "application/json" } })
  const server = HttpClient.make((request) => Effect.succeed(HttpClientResponse.fromWeb(request, response)))
  return Api.call(Endpoint.get("/", { success: definitionOf(endpoint).options.success as undefined })).pipe(
    Effect.match({ onSuccess: () => undefined, onFailure: describe }),
    Effect.provide(Api.layer({ baseUrl: "http://127.0.0.1" })),
    Effect.provideService(HttpClient.HttpClient, server),
    Effect.runPromise
  )
}

/** Why a body is refused, or that it would not be sent whole. */
const encodeFault = async (endpoint: Endpoint.Any, body: unknown): Promise<string | undefined> => {
  const sent = await Effect.runPromise(
    Effect.either(makeInputEncoder({ body: definitionOf(endpoint).options.body })({ body }))
  )
  return Either.isLeft(sent) ? describe(sent.left) : isDeepStrictEqual(sent.right.body, body) ? undefined : "undeclared"
}

export const examples = async (): Promise<void> => {
  const document = await load(github, project)
  const refs = new Refs(document)
  const ajv = new (required("ajv"))({
    strict: false,
    validateFormats: false,
    validateSchema: false,
    inlineRefs: false,
    code: { optimize: false }
  })
  ajv.addSchema(JSON.parse(fs.readFileSync(github, "utf8"), forAjv), "github")
  const examplesIn = (
    owner: Place
  ): Array<{ readonly where: string; readonly value: unknown; readonly isValid: boolean }> => {
    const media = refs.follow(owner, [])!.at("content").at("application/json")
    if (!media.has("schema")) return []
    const pointer = media.at("schema").pointer.slice(1).split("/").map(encodeURIComponent).join("/")
    return media.members("examples").flatMap((entry) => {
      const value = refs.follow(entry, [])!.get("value")
      return value === undefined
        ? []
        : [{ where: entry.pointer, value, isValid: ajv.getSchema(`github#${pointer}`)(value) === true }]
    })
  }

  for (const lenient of [false, true]) {
    const folder = lenient ? "lenient" : "usual"
    const { endpoints, files } = generate(document, { lenient })
    apply(`${project}/${folder}`, changesFor(`${project}/${folder}`, files))
    const index: Record<string, Record<string, Endpoint.Any>> = await import(transpile(folder))
    type Result = {
      readonly where: string
      readonly value: unknown
      readonly isValid: boolean
      readonly fault: string | undefined
    }
    const [responses, requests]: [Array<Result>, Array<Result>] = [[], []]
    for (const { name, namespace, operation } of endpoints) {
      const endpoint = index[namespace]![name]!
      for (const response of operation.place.members("responses").filter(({ key }) => /^20[0-3]$/.test(key))) {
        for (const one of examplesIn(response))
          responses.push({ ...one, fault: await decodeFault(endpoint, Number(response.key), one.value) })
      }
      if (lenient || operation.body?.kind !== "json") continue
      for (const one of examplesIn(operation.place.at("requestBody")))
        requests.push({ ...one, fault: await encodeFault(endpoint, one.value) })
    }
    const valid = responses.filter(({ isValid }) => isValid)
    const missed = valid.filter(({ fault }) => fault)
    const decoded = responses.filter(({ fault }) => !fault).length
    report(
      missed.length === 0 && (!lenient || decoded >= 0.97 * responses.length),
      `${folder}: ${decoded} of GitHub's ${responses.length} success examples decode, and ${valid.length - missed.length} of the ${valid.length} that ajv accepts`
    )
    // An example of null stands for no body.
    const bodies = requests.filter(({ isValid, value }) => isValid && value !== null)
    const refused = bodies.filter(({ fault }) => fault && fault !== "undeclared")
    if (!lenient) {
      const shortened = bodies.filter(({ fault }) => fault === "undeclared").length
      report(
        refused.length === 0,
        `${bodies.length - refused.length} of the ${bodies.length} request examples that ajv accepts encode; ${shortened} have fields that their schema lacks`
      )
    }
    for (const { fault, where } of [...missed, ...refused]) console.log(`     ${where}: ${fault}`)
  }
}
