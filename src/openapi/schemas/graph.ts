/** Makes one node for each distinct schema of a document, and gives the shared ones their names. */
import { Invalid } from "../../protocol/invalid.js"
import type { Document } from "../document/load.js"
import { byKey, type Note, type Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"
import { Discriminators } from "./discriminators.js"
import { type Field, nodeOf, nullNode, SchemaNode, type Shape, unknownNode } from "./model.js"
import { type Flattened, isBare, keywordsOf, type Part, Parts, valuesOf, withoutRepeats } from "./parts.js"
import { type Builder, shapeOf } from "./shapes.js"

/** Combinations of `allOf` and `oneOf` multiply, so a small document could otherwise ask for any amount of work. */
const maxWork = 3_000_000
const maxCombinations = 64

const isChoice = ({ kind }: Part): boolean => kind !== "own" && kind !== "unread"

/** The name of a schema that stands among shared ones, at the top of another file, or is a whole file. */
export const nameAt = ({ file, key, parent }: Place): string | undefined => {
  if (parent === undefined) return /([^/]*?)(\.\w+)?$/.exec(file.label)![1] || undefined
  const isShared =
    /^(schemas|definitions|\$defs)$/.test(parent.key) || (parent.parent === undefined && file.label !== "")
  return isShared ? key : undefined
}

/** A description, with the default where there is one. */
export const describeValue = (description: string | undefined, schema: Place | undefined): string | undefined => {
  const usual = schema?.get("default")
  if (usual === undefined || typeof usual === "object" || usual === "") return description
  return `${description?.trim() ?? ""}\n\nDefault: \`${JSON.stringify(usual)}\`.`
}

export class SchemaGraph implements Builder {
  /** The document's shared schemas, in the order of their names. */
  readonly shared: ReadonlyArray<SchemaNode>
  private readonly nodes = new Map<string, SchemaNode>()
  private readonly parts: Parts
  private readonly discriminators: Discriminators
  private readonly targets = new Map<unknown, Place>()
  /** The parts that came from a member of a union. There a contradiction only rules the member out. */
  private readonly inUnions = new Set<Part>()
  private work = 0

  constructor({ isSwagger, root }: Document, refs: Refs) {
    const places = (isSwagger ? root.members("definitions") : root.at("components").members("schemas")).sort(byKey)
    this.discriminators = new Discriminators(places, refs)
    this.parts = new Parts(
      refs,
      (base, notes) => this.discriminators.heirsOf(base, notes),
      (target) => this.targets.has(target.value) || this.targets.set(target.value, target)
    )
    const found = places.map((place) => {
      const notes: Array<Note> = []
      const flat = this.flatten([place], notes)
      const steps = [...flat.visited.values()].filter(({ parent }) => parent?.value === place.parent!.value).length
      return { place, notes, steps, node: this.combine(flat.parts, flat.nullable) }
    })
    // Where one schema only refers to another, the one that is referred to keeps the node.
    for (const one of found.toSorted((a, b) => a.steps - b.steps)) {
      if (one.node.named || one.node === unknownNode) one.node = nodeOf({ kind: "union", members: [one.node] })
      one.node.named = { name: one.place.key, place: one.place }
      for (const note of one.notes) one.node.notes.push(note)
    }
    this.shared = found.map(({ node }) => node)
  }

  /** Names the schemas in other files and under `$defs`. Call it once every shape is known. */
  nameTargets(): void {
    for (const place of this.targets.values()) {
      const name = nameAt(place)
      const node = name === undefined ? unknownNode : this.node([place], [])
      if (node !== unknownNode) node.named ??= { name: name!, place }
    }
  }

  node(places: ReadonlyArray<Place>, notes: Array<Note>): SchemaNode {
    const { nullable, parts } = this.flatten(places, notes)
    return this.combine(parts, nullable)
  }

  field(name: string, places: ReadonlyArray<Place>, required: boolean, notes: Array<Note>): Field {
    const { nullable, parts, visited } = this.flatten(places, notes)
    const all = [...visited.values()]
    // A shared schema has its description on its own declaration.
    const own = places.toReversed().flatMap((place) => [place, ...place.items("allOf")])
    const description = own.map((place) => place.text("description")).find(Boolean)
    return {
      name,
      node: this.plain(parts, nullable) ?? this.combine(parts, nullable),
      required,
      description: describeValue(
        description,
        own.find((place) => place.has("default"))
      ),
      deprecated: own.some((place) => place.is("deprecated")),
      readOnly: all.some((place) => place.is("readOnly")),
      writeOnly: all.some((place) => place.is("writeOnly"))
    }
  }

  /** Most fields are a bare string, number or boolean. They share their nodes, which keeps the graph small. */
  private plain(parts: ReadonlyArray<Part>, nullable: boolean): SchemaNode | undefined {
    const place = parts.length === 1 && parts[0]!.kind === "own" ? parts[0]!.place : undefined
    const type = place?.parent?.key === "properties" ? place.text("type") : undefined
    if (!place || !/^(string|integer|number|boolean)$/.test(type ?? "")) return undefined
    if (keywordsOf(place).some((keyword) => keyword !== "type" && keyword !== "format")) return undefined
    const key = `${type} ${place.text("format")} ${nullable}`
    if (!this.nodes.has(key)) {
      const members = nullable && [this.plain(parts, false)!, nullNode]
      this.nodes.set(key, nodeOf(members ? { kind: "union", members } : this.shape(parts, [])))
    }
    return this.nodes.get(key)
  }

  private flatten(places: ReadonlyArray<Place>, notes: Array<Note>): Flattened {
    const flat = this.parts.flatten(places, notes)
    this.work += flat.parts.reduce((sum, { members }) => sum + members.length, 3 + flat.visited.size)
    if (this.work > maxWork)
      throw new Invalid(`${places[0]?.pointer ?? "#"}: the schemas combine in too many ways to write out`)
    return flat
  }

  private combine(given: ReadonlyArray<Part>, nullable: boolean): SchemaNode {
    const parts = withoutRepeats(given)
    if (parts.every(({ kind }) => kind === "unread")) return unknownNode
    this.work += parts.length
    const key =
      parts
        .map(({ id }) => id)
        .sort((a, b) => a - b)
        .join() + (nullable ? "?" : "")
    let node = this.nodes.get(key)
    if (node === undefined) {
      node = nullable
        ? nodeOf({ kind: "union", members: [this.combine(parts, false), nullNode] })
        : new SchemaNode((notes) => this.shape(parts, notes))
      this.nodes.set(key, node)
    }
    return node
  }

  private shape(parts: ReadonlyArray<Part>, notes: Array<Note>): Shape {
    const choice = parts.find(isChoice)
    if (choice !== undefined)
      return this.union(
        choice,
        parts.filter((part) => part !== choice),
        notes
      )
    const places = parts.filter(({ kind }) => kind === "own").map(({ place }) => place)
    const shape = shapeOf(places, places.length < parts.length, this, notes)
    if (
      shape.kind !== "union" ||
      shape.members.length > 0 ||
      places.length < 2 ||
      parts.some((part) => this.inUnions.has(part))
    )
      return shape
    const last = parts.findLast((part) => part.kind === "own" && !isBare(part))?.place ?? places[0]!
    notes.push(places.at(-1)!.note(`combines schemas that contradict each other; ${last.pointer} is used`))
    return shapeOf([last], false, this, notes)
  }

  /** The values that the schemas list, read without building a shape, which may be under way. */
  private listedValues(places: ReadonlyArray<Place>): ReadonlyArray<unknown> | undefined {
    const [first, ...others] = this.flatten(places, [])
      .parts.map(({ place }) => valuesOf(place))
      .filter((list) => list !== undefined)
    return first?.filter((value) => others.every((list) => list.includes(value)))
  }

  /** Each member must also fit the other parts, so they are added to each. */
  private union(choice: Part, others: ReadonlyArray<Part>, notes: Array<Note>): Shape {
    let combinations = choice.members.length
    const rest = others.map((part) => {
      if (!isChoice(part) || (combinations *= part.members.length) <= maxCombinations) return part
      notes.push(
        part.place.note(`makes more than ${maxCombinations} combinations with other choices, and is not checked`)
      )
      return this.parts.part(part.place, "unread")
    })
    const discriminator = this.discriminators.of(choice, notes)
    const isBase = (member: Place): boolean => member === choice.place
    const members = [...choice.members, ...(discriminator?.includesBase ? [choice.place] : [])].map((member) => {
      const flat = isBase(member) ? { parts: [], nullable: false, visited: new Map() } : this.flatten([member], notes)
      // Many documents put `type: object` beside a choice of other types, and mean the members' own.
      const hasType = flat.parts.some(({ place }) => place.has("type"))
      const shared = this.parts.undecided(rest, flat.visited).filter((part) => !(hasType && isBare(part)))
      const parts = [...shared, ...flat.parts].filter((part) => part !== choice)
      if (rest.length > 0) for (const part of flat.parts) this.inUnions.add(part)
      const tag = discriminator?.tagFor(member, parts, (places) => this.listedValues(places))
      if (tag === undefined) return this.combine(parts, flat.nullable)
      const node = this.combine([...parts, this.parts.part(tag.place, "own")], flat.nullable)
      node.suffix ??= isBase(member) ? "base" : tag.name
      return node
    })
    return { kind: "union", members, discriminator: discriminator?.property }
  }
}
