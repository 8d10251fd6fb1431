/** Reads a `discriminator`: which schemas it chooses among, and which value stands for each. */
import type { Note, Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"
import type { Part } from "./parts.js"

export interface Discriminator {
  readonly property: string
  /** Whether the schema that the others extend is a choice too. */
  readonly includesBase: boolean
  /** A schema that narrows a member to its values, unless the member says just that already. */
  readonly tagFor: (
    member: Place,
    parts: ReadonlyArray<Part>,
    listedValues: (places: ReadonlyArray<Place>) => ReadonlyArray<unknown> | undefined
  ) => { readonly place: Place; readonly name: string } | undefined
}

/** Swagger 2.0 gives the name alone. */
const propertyOf = (place: Place): string | undefined =>
  place.text("discriminator") ?? place.at("discriminator").text("propertyName")

export class Discriminators {
  /** For each schema, the shared schemas that name it in their `allOf`. */
  private readonly children = new Map<unknown, Array<Place>>()
  private readonly byName: ReadonlyMap<string, Place>
  private readonly tags = new Map<string, Place>()

  constructor(
    shared: ReadonlyArray<Place>,
    private readonly refs: Refs
  ) {
    this.byName = new Map(shared.map((place) => [place.key, place]))
    for (const child of shared.map((place) => refs.follow(place, []) ?? place)) {
      for (const member of child.items("allOf")) {
        const parent = refs.follow(member, [])?.value
        this.children.set(parent, this.children.get(parent) ?? [])
        this.children.get(parent)!.push(child)
      }
    }
  }

  private mapping(place: Place, notes: Array<Note>): Array<readonly [value: string, target: Place]> {
    const mapping = place.at("discriminator").at("mapping")
    return mapping.members().flatMap((entry) => {
      const ref = mapping.text(entry.key) ?? ""
      const found = this.byName.get(ref) ?? this.refs.target(entry, ref, notes, "it is skipped")
      const target = found && this.refs.follow(found, [])
      return target ? [[entry.key, target] as const] : []
    })
  }

  /** The schemas that extend a base, at any remove, and those that its mapping names. */
  heirsOf(base: Place, notes: Array<Note>): Array<Place> {
    if (propertyOf(base) === undefined) return []
    const family = new Map([[base.value, base]])
    for (const parent of family.keys()) {
      for (const child of this.children.get(parent) ?? []) family.set(child.value, child)
    }
    // A schema that extends a base often repeats the base's mapping, which does not make its siblings its heirs.
    if (!base.has("allOf")) for (const [, target] of this.mapping(base, notes)) family.set(target.value, target)
    family.delete(base.value)
    return [...family.values()]
  }

  of({ kind, place }: Part, notes: Array<Note>): Discriminator | undefined {
    const property = propertyOf(place)
    if (property === undefined || property === "__proto__") return undefined
    const mapping = this.mapping(place, notes)
    const mapped = (target: Place | undefined): Array<string> =>
      mapping.filter(([, one]) => one.value === target?.value).map(([value]) => value)
    return {
      property,
      includesBase: kind === "heirs" && (mapping.length === 0 || mapped(place).length > 0),
      tagFor: (member, parts, listedValues) => {
        const target = this.refs.follow(member, [])
        const own = parts.filter((part) => part.kind === "own").map((part) => part.place)
        const listed = listedValues(own.map((one) => one.at("properties").at(property)))
        const name = target && this.byName.get(target.key) ? target.key : undefined
        const implied = target?.text("x-ms-discriminator-value") ?? target?.text("x-discriminator-value") ?? name
        // A member that is a choice itself leaves the values to its own members.
        const isChoice = parts.some((part) => part.members.length > 0)
        const given = mapped(target).length > 0 ? mapped(target) : implied === undefined || isChoice ? [] : [implied]
        const values = listed
          ? listed.filter((value) => typeof value !== "object" && given.includes(String(value)))
          : given
        // A member that lists the field may leave it optional, and servers then do leave it out.
        const required = own.some((one) => one.at("properties").has(property)) ? [] : [property]
        if (values.length === 0 || values.length === listed?.length) return undefined
        const key = JSON.stringify([property, values, required])
        const schema = { properties: { [property]: { enum: values } }, required }
        if (!this.tags.has(key)) this.tags.set(key, place.at("discriminator").with(schema))
        return { place: this.tags.get(key)!, name: name ?? String(values[0]) }
      }
    }
  }
}
