/** Works back from a request to an endpoint: whether the URL fits its path, and what its input was. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as AST from "effect/SchemaAST"
import { bodyOf, definitionOf, inputAstOf, templateOf } from "../endpoint/definition.js"
import { astOf, decoderOf, guarded } from "../endpoint/schema.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { parseExact } from "../protocol/exactJson.js"
import type { Invalid } from "../protocol/invalid.js"
import { parseJson } from "../protocol/json.js"
import { type FieldStyle, memberKey, separators, type StyleOf, toStyleOf } from "../protocol/query.js"
import type { Placeholder } from "../protocol/template.js"
import { decodeComponent } from "../protocol/url.js"
import type { Sent } from "./sent.js"

type Pairs = ReadonlyArray<readonly [key: string, text: string]>

const groupOf = ({ kind }: Placeholder): string =>
  kind === "{+" ? "(.+)" : kind === "{." ? "\\.([^/]+)" : kind === "{;" ? ";([^/]+)" : "([^/]+)"

/** Reads names and values that stand in turn as the pairs `key[name]=value`. */
const membersOf = (key: string, list: ReadonlyArray<string>): Pairs =>
  list.flatMap((name, at) => (at % 2 === 0 ? [[`${key}[${name}]`, list[at + 1] ?? ""] as const] : []))

/** Takes apart what a placeholder wrote. */
const pairsOf = ({ explode, kind, name }: Placeholder, text: string, isObject: boolean): Pairs => {
  const decode = (item: string): string => decodeComponent(item.replaceAll("+", "%2B"))
  if (kind === ":") return [[name, decode(text)]]
  const items = text
    .split(explode && (kind === "{." || kind === "{;") ? kind[1]! : ",")
    .map((item) => (kind === "{;" && !(isObject && explode) ? item.replace(/^[^=]*=/, "") : item))
  if (!isObject) return items.map((item) => [name, decode(item)])
  return membersOf(name, items.flatMap((item) => item.split("=")).map(decode))
}

/** The values of the endpoint's placeholders, where the URL's path ends in the endpoint's. A link has no path to fit. */
export const matchPath = (endpoint: Any, url: string): Pairs | undefined => {
  const { isLink, params } = definitionOf(endpoint).options
  if (isLink) return undefined
  const { literals, placeholders } = templateOf(endpoint)
  const groups = placeholders.map(groupOf)
  const pattern = literals.map((literal, index) => literal.replace(/\W/g, "\\$&") + (groups[index] ?? "")).join("")
  const match = new RegExp(`${pattern}$`).exec(new URL(url).pathname)
  if (match === null) return undefined
  const fields = params === undefined ? [] : AST.getPropertySignatures(AST.encodedAST(astOf(params)))
  const isObject = (name: string): boolean => fields.some((one) => one.name === name && AST.isTypeLiteral(one.type))
  // A name that stands twice has one value.
  const byName = new Map(placeholders.map((one, at) => [one.name, pairsOf(one, match[at + 1]!, isObject(one.name))]))
  return [...byName.values()].flat()
}

/** The texts of one key, as the first of its possible readings that the schema takes. */
const readField = (ast: AST.AST, texts: ReadonlyArray<string>, style: FieldStyle): unknown => {
  const decode = decoderOf(ast)
  const typed = (text: string): unknown =>
    Either.getOrElse(
      Either.try((): unknown => JSON.parse(text)),
      () => text
    )
  const separator = separators[style.array ?? "repeat"]
  const split = texts.flatMap((text) => text.split(decodeComponent(separator ?? ",")))
  const lists = (separator ? [split] : [texts, split]).flatMap((list) => [list, list.map(typed)])
  const empty = style.keepEmpty && texts.join() === "" ? [null, []] : []
  const readings = texts.length === 1 ? [...empty, texts[0], typed(texts[0]!), ...lists] : [...lists, texts.join()]
  const found = readings.find((reading) => Either.isRight(decode(reading) as Either.Either<unknown, Invalid>))
  return found === undefined ? texts[0] : found
}

/** The value under one key, or nothing. `depth` is 0 for a field, and counts the objects around it. */
const readValue = (ast: AST.AST, key: string, pairs: Pairs, style: FieldStyle, depth: number): Array<unknown> => {
  const texts = pairs.filter(([found]) => found.replace(/\[\d*\]$/, "") === key).map(([, text]) => text)
  if (texts.length > 0 && style.object === "list" && depth === 0) {
    const separator = separators[style.array ?? "repeat"]
    const list = separator ? texts.flatMap((text) => text.split(decodeComponent(separator))) : texts
    const found = readValue(ast, key, membersOf(key, list), {}, depth)
    if (found.length > 0) return found
  }
  if (texts.length > 0) return [readField(ast, texts, style)]
  const members = [AST.isUnion(ast) ? ast.types : ast]
    .flat()
    .find(AST.isTypeLiteral)
    ?.propertySignatures.flatMap(({ name, type }) =>
      readValue(type, memberKey(key, String(name), style, depth === 0), pairs, style, depth + 1).map(
        (value) => [name, value] as const
      )
    )
  return members?.length ? [Object.fromEntries(members)] : []
}

const readFields = (ast: AST.AST, pairs: Pairs, styleOf: StyleOf, fold: boolean): unknown => {
  const encoded = AST.encodedAST(ast)
  if (encoded._tag !== "TypeLiteral" || encoded.indexSignatures.length > 0) return Object.fromEntries(pairs)
  return Object.fromEntries(
    encoded.propertySignatures.flatMap(({ name, type }) => {
      const key = fold ? String(name).toLowerCase() : String(name)
      return readValue(type, key, pairs, styleOf(key), 0).map((value) => [name, value])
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
    if (name === "url") return Effect.succeed(sent.url)
    const fields = (pairs: Iterable<readonly [string, string]>, styleOf: StyleOf = () => ({})): unknown =>
      readFields(type, [...pairs], styleOf, name === "headers")
    return guarded(() => {
      const decode = decoderOf(type)
      if (name === "params") return decode(fields(matchPath(endpoint, sent.url) ?? []))
      if (name === "query")
        return decode(
          fields(new URL(sent.url).searchParams, toStyleOf(options.arrayStyle, options.queryStyles, "queryStyles"))
        )
      if (name === "headers") return decode(fields(Object.entries(sent.headers)))
      if (body?.kind === "form") return decode(fields(new URLSearchParams(sent.text), body.styles?.()))
      return decode(
        sent.text === "" ? undefined : parseJson(sent.text, { parse: parseExact, recursive: true }, "the body")
      )
    })
  }
  return Effect.all(Object.fromEntries(inputAstOf(options).propertySignatures.map((part) => [part.name, read(part)])))
}
