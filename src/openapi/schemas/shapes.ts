/** Works out the shape that a list of plain schemas allows together: one type, or a union where they list several. */
import { isRecord, type Note, type Place } from "../document/place.js"
import { type Bounds, type Field, type Literal, nodeOf, type SchemaNode, type Shape, unknownNode } from "./model.js"
import { boundKeywords, objectKeywords, typesOf, valuesOf } from "./parts.js"

/** How a shape gets the nodes that it holds. */
export interface Builder {
  readonly node: (places: ReadonlyArray<Place>, notes: Array<Note>) => SchemaNode
  readonly field: (name: string, places: ReadonlyArray<Place>, required: boolean, notes: Array<Note>) => Field
}

type Places = ReadonlyArray<Place>

const knownTypes = ["string", "integer", "number", "boolean", "array", "object", "file", "null"]

/** A longer enum is more than the compiler and a call of a function can take. */
const maxValues = 10_000

const under = (places: Places, key: string): Array<Place> =>
  places.filter((place) => place.has(key)).map((place) => place.at(key))

const boundsOf = (places: Places, keywords: ReadonlyArray<string>): Bounds => {
  const bounds: Record<string, number> = {}
  for (const place of places) {
    for (const keyword of keywords) {
      const value = place.get(keyword)
      if (typeof value !== "number" || !(Math.abs(value) <= Number.MAX_SAFE_INTEGER)) continue
      if (value === 0 && /^min(Length|Items)/.test(keyword)) continue
      // Before 3.1, `exclusiveMinimum: true` changes the meaning of `minimum`.
      const exclusive = `exclusiveM${keyword.slice(1)}`
      const name = place.is(exclusive) ? exclusive : keyword
      bounds[name] = (/min/i.test(name) ? Math.max : Math.min)(value, bounds[name] ?? value)
    }
  }
  return bounds
}

/** The types that all the schemas allow, or those that their other keywords suggest. */
const commonTypes = (places: Places, notes: Array<Note>): Array<string> | undefined => {
  let common: Array<string> | undefined
  for (const place of places.filter((one) => one.has("type"))) {
    const types = typesOf(place)
    if (types.length === 0 || !types.every((type) => knownTypes.includes(type))) {
      notes.push(place.at("type").note("is not a type of JSON Schema, and is ignored"))
      continue
    }
    const allows = (list: Array<string>, type: string): boolean =>
      list.includes(type) || (type === "integer" && list.includes("number"))
    const before: Array<string> = common ?? types
    common = [...new Set([...before, ...types])].filter((type) => allows(before, type) && allows(types, type))
  }
  if (common !== undefined) return common
  const has = (...keys: Array<string>): boolean => places.some((place) => keys.some((key) => place.has(key)))
  if (has("items", "prefixItems")) return ["array"]
  if (has(...objectKeywords) || places.some((place) => Array.isArray(place.get("required")))) return ["object"]
  return has("contentMediaType") || places.some((place) => place.get("format") === "binary") ? ["file"] : undefined
}

/** YAML makes a number of a bare `1`, and people put `"1"` under `type: integer`. */
const asType = (value: unknown, type: string | undefined): unknown => {
  if (type === "string") return typeof value === "number" || typeof value === "boolean" ? String(value) : value
  const spelling =
    type === "boolean"
      ? /^(true|false)$/
      : type === "integer" || type === "number"
        ? /^-?(0|[1-9]\d*)(\.\d+)?$/
        : undefined
  return typeof value === "string" && spelling?.test(value) ? JSON.parse(value) : value
}

const enumShape = (places: Places, types: Array<string> | undefined, notes: Array<Note>): Shape | undefined => {
  const listing = places.filter(valuesOf)
  if (listing.length === 0) return undefined
  const only = types?.filter((type) => type !== "null").join()
  const [first, ...others] = listing.map((place) =>
    valuesOf(place)!.flatMap((value) => {
      if (value === null) return []
      const meant = asType(value, only)
      if (meant !== value) notes.push(place.note(`lists values that are not of its type; they are read as ${only}s`))
      return [meant]
    })
  )
  const sets = others.map((list) => new Set(list))
  const values = [...new Set(first)].filter((value) => sets.every((set) => set.has(value)))
  const fits = (value: unknown): value is Literal =>
    typeof value !== "object" &&
    (typeof value !== "number" || Math.abs(value) <= Number.MAX_SAFE_INTEGER) &&
    (types?.some((type) => type.replace("integer", "number") === typeof value) ?? true)
  if (values.length > maxValues || !values.every(fits))
    return void notes.push(listing[0]!.note("lists values that cannot be checked; any value of its type is accepted"))
  if (values.length === 0) return { kind: "union", members: [] }
  return { kind: "enum", values, isConst: listing.some((place) => place.has("const")) }
}

const objectShape = (places: Places, isOpen: boolean, builder: Builder, notes: Array<Note>): Shape => {
  const properties = new Map<string, Array<Place>>()
  for (const one of places.flatMap((place) => place.members("properties"))) {
    properties.set(one.key, [...(properties.get(one.key) ?? []), one])
  }
  const additional = [...under(places, "additionalProperties"), ...under(places, "unevaluatedProperties")]
  const patterns = places.flatMap((place) => place.members("patternProperties"))
  const typed = additional.filter(({ value }) => isRecord(value))
  const isClosed = additional.some(({ value }) => value === false)
  let rest: SchemaNode | undefined
  if (patterns.length > 0 && (isClosed || typed.length > 0)) {
    rest = nodeOf({ kind: "union", members: [...patterns, ...typed].map((one) => builder.node([one], notes)) })
  } else if (typed.length > 0) rest = builder.node(typed, notes)
  else if (properties.size === 0 || (!isClosed && (isOpen || additional.length + patterns.length > 0)))
    rest = unknownNode
  if (patterns.length > 0) notes.push(patterns[0]!.parent!.note("the patterns of the names are not checked"))

  const required = new Set(
    places.flatMap((place) => (Array.isArray(place.get("required")) ? place.strings("required") : []))
  )
  for (const name of required) if (!properties.has(name)) properties.set(name, typed)
  if (properties.delete("__proto__"))
    notes.push(places[0]!.note("a field named __proto__ cannot be decoded safely, and is skipped"))
  const fields = [...properties].map(([name, found]) => builder.field(name, found, required.has(name), notes))
  return { kind: "object", fields, rest }
}

const arrayShape = (places: Places, builder: Builder, notes: Array<Note>): Shape => {
  const bounds = boundsOf(places, boundKeywords.array)
  const tuple = places.find((place) => place.items("prefixItems").length + place.items("items").length > 0)
  if (tuple === undefined) return { kind: "array", item: builder.node(under(places, "items"), notes), bounds }
  const [first, others] = tuple.has("prefixItems") ? ["prefixItems", "items"] : ["items", "additionalItems"]
  const items = tuple.items(first).map((item) => builder.node([item], notes))
  const isClosed = tuple.get(others) === false || (bounds["maxItems"] ?? Infinity) <= items.length
  const rest = isClosed ? undefined : builder.node([tuple.at(others)], notes)
  return { kind: "tuple", items, least: bounds["minItems"] ?? 0, rest }
}

const isBinary = (place: Place): boolean =>
  place.get("format") === "binary" ||
  (place.has("contentMediaType") && !place.has("contentEncoding") && !/json/.test(place.text("contentMediaType") ?? ""))

const saysInt64 = (place: Place): boolean => /^u?int64$|^long$/.test(place.text("format") ?? "")

const isWide = (place: Place): boolean =>
  saysInt64(place) || ["minimum", "maximum"].some((key) => Math.abs(Number(place.text(key))) > Number.MAX_SAFE_INTEGER)

/** `isOpen` says that something which could not be read may allow more fields. Null is left to the caller. */
export const shapeOf = (places: Places, isOpen: boolean, builder: Builder, notes: Array<Note>): Shape => {
  const allowed = commonTypes(places, notes)
  const types = allowed?.filter((type) => type !== "null" && !(type === "integer" && allowed.includes("number")))
  if (types?.length === 0) return { kind: "union", members: [] }
  const listed = enumShape(places, types, notes)
  if (listed !== undefined || types === undefined) return listed ?? { kind: "unknown" }
  // `type: number` with `format: int64` is common, and its whole values must keep their digits too.
  if (types.includes("number") && places.some(saysInt64)) types.push("integer")
  const shapes = types.map((type): Shape => {
    if (type === "object") return objectShape(places, isOpen, builder, notes)
    if (type === "array") return arrayShape(places, builder, notes)
    if (type === "boolean") return { kind: "boolean" }
    if (type === "file" || (type === "string" && places.some(isBinary))) return { kind: "binary" }
    if (type === "string") return { kind: "string", bounds: boundsOf(places, boundKeywords.string) }
    const kind = type === "number" ? "number" : places.some(isWide) ? "int64" : "integer"
    return { kind, bounds: boundsOf(places, boundKeywords.number) }
  })
  return shapes.length === 1 ? shapes[0]! : { kind: "union", members: shapes.map(nodeOf) }
}
