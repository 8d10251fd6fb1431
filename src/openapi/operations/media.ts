/** Sorts the media types of a request or a response by what the library does with them. */
import type { Place } from "../document/place.js"
import { choicesOf, mayBe, type SchemaNode } from "../schemas/model.js"
import type { Reading } from "./model.js"

export type Format = "json" | "form" | "multipart" | "sse" | "ndjson" | "text" | "binary"

export interface Media {
  /** The media type as it can be sent in a header, or nothing for a range such as `image/*`. */
  readonly type: string | undefined
  readonly format: Format
  readonly place: Place
  /** Its schema. The notes on it are made when it is read, so that a type that is not chosen makes none. */
  readonly node: () => SchemaNode
}

const formats: ReadonlyArray<readonly [Format, RegExp]> = [
  ["ndjson", /^[^/]+\/(x-)?(ndjson|jsonl|json-?lines|stream\+json)$/],
  ["sse", /^text\/event-stream$/],
  ["json", /\bjson\b(?!-seq)/],
  ["form", /^application\/x-www-form-urlencoded$/],
  ["multipart", /^multipart\/form-data$/],
  ["text", /^text\/|[/+](xml|x-yaml|yaml|javascript|graphql|sql|jwt|x-pem-file|sdp)$/]
]

export const isAll = (node: SchemaNode, kind: "binary" | "string"): boolean =>
  mayBe(node, kind) && choicesOf(node).every(({ shape }) => shape.kind === kind || shape.kind === "null")

export const mediaOf = (name: string, place: Place, schema: Place, { graph, notes }: Reading): Media => {
  const essence = name.split(";")[0]!.trim().toLowerCase()
  const node = graph.node([schema], [])
  let format = formats.find(([, pattern]) => pattern.test(essence))?.[0] ?? "binary"
  // Generators write `*/*` where the code did not say, and there the schema shows what is meant.
  if (/^(\*|application)\/\*$/.test(essence) && schema.value !== undefined)
    format = isAll(node, "string") ? "text" : "json"
  if (isAll(node, "binary") && (format === "json" || format === "text")) format = "binary"
  const isExact = /^[\w.+-]+\/[\w.+-]+$/.test(essence) && /^[ -~]+$/.test(name)
  return { type: isExact ? name.trim() : undefined, format, place, node: () => graph.node([schema], notes) }
}

/** The entries of an OpenAPI 3 `content`. */
export const contentOf = (place: Place, reading: Reading): Array<Media> =>
  place
    .members("content")
    .map((one) => mediaOf(one.key, one, one.at(one.has("itemSchema") ? "itemSchema" : "schema"), reading))

/** The types of Swagger 2.0's `consumes` or `produces`. */
export const declaredTypes = (operation: Place, key: string, { document }: Reading): Array<string> =>
  (operation.has(key) ? operation : document.root).strings(key)

/** The first of the best format. Plain JSON goes before its kinds, and a merge patch before a list of changes. */
export const choose = (all: ReadonlyArray<Media>, order: ReadonlyArray<Format>): Media | undefined => {
  const rank = ({ format, type = "" }: Media): number =>
    order.indexOf(format) * 4 +
    (/^application\/json\s*(;|$)/i.test(type) ? 0 : /\/merge-patch/.test(type) ? 1 : type ? 2 : 3)
  return all.filter(({ format }) => order.includes(format)).sort((a, b) => rank(a) - rank(b))[0]
}
