/**
 * Flattens `$ref` and `allOf` into the list of parts that a value must all fit. Two schemas with the same parts are the
 * same schema, which is how a wrapper that only adds a description keeps the name of what it wraps.
 */
import { Invalid } from "../../protocol/invalid.js"
import { limits } from "../document/parse.js"
import { expectKinds, isRecord, type Note, type Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"

export interface Part {
  readonly id: number
  readonly place: Place
  /**
   * `"own"` is the schema's plain keywords. `"heirs"` is the choice among the schemas that extend one with a
   * discriminator. `"unread"` stands for something that could not be read, and may allow any field.
   */
  readonly kind: "own" | "oneOf" | "anyOf" | "heirs" | "unread"
  /** What a choice is between. */
  readonly members: ReadonlyArray<Place>
}

export interface Flattened {
  readonly parts: ReadonlyArray<Part>
  readonly nullable: boolean
  /** Every schema on the way, by its value, the outermost first. */
  readonly visited: ReadonlyMap<unknown, Place>
}

const words = (text: string): Array<string> => text.split(" ")
export const objectKeywords = words("properties additionalProperties patternProperties unevaluatedProperties")
export const boundKeywords = {
  number: words("minimum maximum exclusiveMinimum exclusiveMaximum"),
  string: words("minLength maxLength"),
  array: words("minItems maxItems")
}
const keywords = new Set([
  ...words("type enum const format items prefixItems required contentMediaType"),
  ...objectKeywords,
  ...Object.values(boundKeywords).flat()
])
const unchecked = words("not if dependencies dependentRequired dependentSchemas $dynamicRef $recursiveRef")

/** The keywords of a schema that say something of its type. A parameter's `required: true` does not. */
export const keywordsOf = (place: Place): Array<string> =>
  Object.keys(place.value as object).filter(
    (key) => keywords.has(key) && (key !== "required" || Array.isArray(place.get(key)))
  )

export const typesOf = (place: Place): Array<string> =>
  place.has("type")
    ? [place.get("type")].flat().map((type) => (typeof type === "object" && type ? "?" : String(type).toLowerCase()))
    : []

export const valuesOf = (place: Place): ReadonlyArray<unknown> | undefined => {
  const values = place.has("const") ? [place.get("const")] : place.get("enum")
  return Array.isArray(values) && values.length > 0 ? values : undefined
}

const kinds = {
  allOf: "a list",
  oneOf: "a list",
  anyOf: "a list",
  enum: "a list",
  prefixItems: "a list",
  properties: "an object"
} as const

const saysNullable = (place: Place): boolean =>
  place.is("nullable") || place.is("x-nullable") || typesOf(place).includes("null") || !!valuesOf(place)?.includes(null)

export class Parts {
  private readonly known = new Map<unknown, Partial<Record<Part["kind"], Part>>>()
  private count = 0

  constructor(
    private readonly refs: Refs,
    private readonly heirsOf: (base: Place, notes: Array<Note>) => ReadonlyArray<Place>,
    private readonly onTarget: (target: Place) => void
  ) {}

  part(place: Place, kind: Part["kind"], members: ReadonlyArray<Place> = []): Part {
    const byKind = this.known.get(place.value) ?? {}
    this.known.set(place.value, byKind)
    return (byKind[kind] ??= { id: this.count++, place, kind, members })
  }

  /** Drops each choice that is already made, as when `Cat` extends a `Pet` that is one of `Cat` and `Dog`. */
  undecided(parts: ReadonlyArray<Part>, visited: Flattened["visited"]): Array<Part> {
    const isMade = (member: Place): boolean =>
      visited.has(member.value) || visited.has(this.refs.follow(member, [])?.value)
    return parts.filter(({ members }) => !members.some(isMade))
  }

  flatten(places: ReadonlyArray<Place>, notes: Array<Note>): Flattened {
    const parts: Array<Part> = []
    const visited = new Map<unknown, Place>()
    const onTheWay = new Set<unknown>()

    /** Gives whether the schema takes null, or nothing if it has no say. */
    const visit = (place: Place): boolean | undefined => {
      const { value } = place
      if (value === false) return void parts.push(this.part(place, "oneOf"))
      if (!isRecord(value)) {
        if (value != null && value !== true) notes.push(place.note("is not a schema; anything is accepted"))
        return undefined
      }
      if (onTheWay.has(value)) notes.push(place.note("is defined by itself; that reference is ignored"))
      if (visited.has(value)) return undefined
      if (onTheWay.size > limits.depth) {
        throw new Invalid(`${place.pointer}: is more than ${limits.depth} steps of $ref and allOf deep`)
      }
      visited.set(value, place)
      onTheWay.add(value)
      expectKinds(place, kinds, notes)
      // A parameter is read as a schema too, and its `required` is right.
      if (place.get("required") !== false && !place.has("in")) expectKinds(place, { required: "a list" }, notes)
      const verdicts: Array<boolean | undefined> = []
      const ref = place.text("$ref")
      const target = ref === undefined ? undefined : this.refs.target(place, ref, notes, "anything is accepted")
      if (target !== undefined) {
        this.onTarget(target)
        verdicts.push(visit(target))
      } else if (ref !== undefined) parts.push(this.part(place, "unread"))
      const members = place.items("allOf")
      for (const member of members) verdicts.push(visit(member))
      onTheWay.delete(value)

      if (keywordsOf(place).length > 0) parts.push(this.part(place, "own"))
      const choices = (["oneOf", "anyOf"] as const).filter((kind) => place.items(kind).length > 0)
      for (const kind of choices) parts.push(this.part(place, kind, place.items(kind)))
      const heirs = choices.length === 0 && place.has("discriminator") ? this.heirsOf(place, notes) : []
      if (heirs.length > 0) parts.push(this.part(place, "heirs", heirs))
      for (const keyword of unchecked.filter((one) => place.has(one))) {
        notes.push(place.at(keyword).note("is not checked"))
        if (keyword !== "not") parts.push(this.part(place, "unread"))
      }

      // People write `allOf: [{ $ref }, { nullable: true }]` and mean that it may be null.
      if (saysNullable(place) || members.some((one) => saysNullable(one) && keywordsOf(one).length === 0)) return true
      if (verdicts.includes(false)) return false
      return verdicts.includes(true) ? true : place.has("type") || place.has("enum") ? false : undefined
    }

    const nullable = places.map(visit).includes(true)
    return { parts: this.undecided(parts, visited), nullable, visited }
  }
}

/** Whether a part gives a type and nothing more. */
export const isBare = ({ kind, place }: Part): boolean => kind === "own" && keywordsOf(place).join() === "type"

/** Drops each part that says only what another says too, such as a `type: object` beside a reference to an object. */
export const withoutRepeats = (given: ReadonlyArray<Part>): Array<Part> => {
  const parts = [...new Set(given)]
  if (parts.length < 2) return parts
  const typeOf = ({ place }: Part): string =>
    typesOf(place)
      .filter((type) => type !== "null")
      .join() || (place.has("properties") ? "object" : "")
  const said = new Set(parts.filter((part) => part.kind === "own" && !isBare(part)).map(typeOf))
  return parts.filter((part) => {
    if (!isBare(part)) return true
    const type = typeOf(part)
    return type === "" || (!said.has(type) && said.add(type))
  })
}
