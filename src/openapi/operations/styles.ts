/** Turns OpenAPI's `style` and `explode`, and Swagger's `collectionFormat`, into the library's ways of writing a value. */
import type { ArrayStyle, FieldStyle } from "../../protocol/query.js"
import type { Place } from "../document/place.js"
import { mayBe, type SchemaNode } from "../schemas/model.js"
import type { Parameter, Reading } from "./model.js"

type Writing = Pick<Parameter, "style" | "text">

/** For each `collectionFormat`: the style in a query, and what stands between the items of one text. */
const collections = new Map<string, { readonly style?: ArrayStyle; readonly separator?: string }>([
  ["csv", { style: "comma", separator: "," }],
  ["ssv", { style: "space", separator: " " }],
  ["tsv", { separator: "\t" }],
  ["pipes", { style: "pipe", separator: "|" }],
  ["multi", {}],
  ["brackets", { style: "brackets" }]
])

const collectionOf = (
  place: Place,
  { notes }: Reading
): { readonly style?: ArrayStyle; readonly separator?: string } => {
  const found = collections.get(place.text("collectionFormat") ?? "csv")
  if (!found) notes.push(place.at("collectionFormat").note("is not a known format; multi is used"))
  return found ?? {}
}

const explodes = (place: Place, usually: boolean): boolean => (place.has("explode") ? place.is("explode") : usually)

/** The style of a parameter, if its location allows that style, and else the location's default. */
const styleOf = (place: Place, allowed: ReadonlyArray<string>, { notes }: Reading): string => {
  const style = place.text("style") ?? allowed[0]!
  if (allowed.includes(style)) return style
  notes.push(place.at("style").note(`is not a style for this place; ${allowed[0]} is used`))
  return allowed[0]!
}

/** For a query or a form. `place` is a parameter, or an entry of `encoding`. */
export const queryWriting = (place: Place, node: SchemaNode, reading: Reading): Writing => {
  const [isArray, isObject] = [mayBe(node, "array", "tuple"), mayBe(node, "object")]
  const keepEmpty = place.is("allowEmptyValue") || (place.is("required") && mayBe(node, "null"))
  let array: ArrayStyle | undefined
  let object: FieldStyle["object"]
  if (reading.document.isSwagger) {
    const { separator, style } = isArray ? collectionOf(place, reading) : {}
    if (separator && !style) return { text: [separator] }
    array = style
  } else {
    const style = styleOf(place, ["form", "spaceDelimited", "pipeDelimited", "deepObject"], reading)
    if (place.is("allowReserved"))
      reading.notes.push(place.at("allowReserved").note("is not applied; reserved characters are percent-encoded"))
    if (style === "deepObject") array = isArray || isObject ? "brackets" : undefined
    else if (explodes(place, style === "form")) object = isObject ? "pairs" : undefined
    else if (isArray || isObject) {
      array = style === "form" ? "comma" : style === "spaceDelimited" ? "space" : "pipe"
      object = isObject ? "list" : undefined
    }
  }
  return array || object || keepEmpty ? { style: { array, object, keepEmpty: keepEmpty || undefined } } : {}
}

export const headerWriting = (place: Place, node: SchemaNode, reading: Reading): Writing => {
  styleOf(place, ["simple"], reading)
  if (mayBe(node, "object")) return { text: [",", explodes(place, false) ? "=" : ","] }
  return mayBe(node, "array", "tuple") ? { text: [collectionOf(place, reading).separator ?? ","] } : {}
}

export const cookieWriting = (place: Place, node: SchemaNode, reading: Reading): Writing => {
  styleOf(place, ["form", "cookie"], reading)
  if (explodes(place, true)) return {}
  return mayBe(node, "object") ? { text: [",", ","] } : mayBe(node, "array", "tuple") ? { text: [","] } : {}
}

/** Gives the marks that go before and after the name in a placeholder, as in `{;name*}`. */
export const pathWriting = (
  place: Place,
  node: SchemaNode,
  reading: Reading
): Writing & { readonly marks: readonly [string, string] } => {
  const style = styleOf(place, ["simple", "label", "matrix"], reading)
  const isArray = mayBe(node, "array", "tuple")
  const star = explodes(place, false) && (mayBe(node, "object") || (isArray && style !== "simple")) ? "*" : ""
  const keepsSlashes = ["allowReserved", "x-multi-segment", "x-ms-skip-url-encoding"].some((key) => place.is(key))
  const operator =
    style === "label" ? "." : style === "matrix" ? ";" : keepsSlashes && !mayBe(node, "object") ? "+" : ""
  const separator = isArray ? (collectionOf(place, reading).separator ?? ",") : ","
  return { marks: [operator, star], text: separator === "," ? undefined : [separator] }
}
