/** Works back from a request to an endpoint: whether the URL fits its path, and what its input was. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as AST from "effect/SchemaAST"
import { bodyOf, definitionOf, inputAstOf } from "../endpoint/definition.js"
import { decoderOf, guarded } from "../endpoint/schema.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { parseExact } from "../protocol/exactJson.js"
import type { Invalid } from "../protocol/invalid.js"
import { parseJson } from "../protocol/json.js"
import { decodeComponent, parseTemplate } from "../protocol/url.js"
import type { Sent } from "./sent.js"

/** The values of the endpoint's placeholders, where the URL's path ends in the endpoint's. */
export const matchPath = (endpoint: Any, url: string): Record<string, string> | undefined => {
  const { literals, names } = parseTemplate(endpoint.path)
  const pattern = literals.map((literal) => literal.replace(/\W/g, "\\$&")).join("([^/]+)")
  const match = new RegExp(`${pattern}$`).exec(new URL(url).pathname)
  if (match === null) return undefined
  return Object.fromEntries(
    names.map((name, index) => [name, decodeComponent(match[index + 1]!.replaceAll("+", "%2B"))])
  )
}

/** The texts of one key, as the first of its possible readings that the schema takes. */
const readField = (ast: AST.AST, texts: ReadonlyArray<string>): unknown => {
  const decode = decoderOf(ast)
  const typed = (text: string): unknown =>
    Either.getOrElse(
      Either.try((): unknown => JSON.parse(text)),
      () => text
    )
  const lists = [texts, texts.flatMap((text) => text.split(","))].flatMap((list) => [list, list.map(typed)])
  const readings = texts.length === 1 ? [texts[0], typed(texts[0]!), ...lists] : lists
  return readings.find((reading) => Either.isRight(decode(reading) as Either.Either<unknown, Invalid>)) ?? texts[0]
}

const readFields = (ast: AST.AST, pairs: Iterable<readonly [string, string]>, fold: boolean): unknown => {
  const all = [...pairs]
  const encoded = AST.encodedAST(ast)
  if (encoded._tag !== "TypeLiteral" || encoded.indexSignatures.length > 0) return Object.fromEntries(all)
  return Object.fromEntries(
    encoded.propertySignatures.flatMap(({ name, type }) => {
      const wanted = fold ? String(name).toLowerCase() : name
      const texts = all.filter(([key]) => key.replace(/\[\d*\]$/, "") === wanted).map(([, text]) => text)
      return texts.length === 0 ? [] : [[name, readField(type, texts)]]
    })
  )
}

/** Recovers an endpoint's input from a request that was not built from one: a link, a redirect, a bare HttpClient. */
export const decodeInput = (
  endpoint: Any,
  sent: Sent,
  original: AnyInput | undefined
): Effect.Effect<unknown, Invalid> => {
  const { options } = definitionOf(endpoint)
  const body = bodyOf(options)
  const read = ({ name, type }: AST.PropertySignature): Effect.Effect<unknown, Invalid> => {
    if (name === "body" && body?.kind === "other") return Effect.succeed(original?.body ?? sent.body)
    const fields = (pairs: Iterable<readonly [string, string]>): unknown => readFields(type, pairs, name === "headers")
    return guarded(() => {
      const decode = decoderOf(type)
      if (name === "params") return decode(fields(Object.entries(matchPath(endpoint, sent.url) ?? {})))
      if (name === "query") return decode(fields(new URL(sent.url).searchParams))
      if (name === "headers") return decode(fields(Object.entries(sent.headers)))
      if (body?.kind === "form") return decode(fields(new URLSearchParams(sent.text)))
      return decode(
        sent.text === "" ? undefined : parseJson(sent.text, { parse: parseExact, recursive: true }, "the body")
      )
    })
  }
  return Effect.all(Object.fromEntries(inputAstOf(options).propertySignatures.map((part) => [part.name, read(part)])))
}
