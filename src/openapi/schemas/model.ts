/** What the generator knows of a schema once references and `allOf` are worked out. The nodes form a graph with cycles. */
import type { Note, Place } from "../document/place.js"

export type Literal = string | number | boolean

/** Limits on a number, a string or an array, by their names in JSON Schema. */
export type Bounds = Readonly<Record<string, number>>

export interface Field {
  readonly name: string
  readonly node: SchemaNode
  readonly required: boolean
  readonly description?: string | undefined
  readonly deprecated?: boolean
  readonly readOnly?: boolean
  readonly writeOnly?: boolean
  /** Set where the field tells the members of a union apart, by a `discriminator` or by its values alone. */
  tag?: "declared" | "found"
}

export type Shape =
  | { readonly kind: "unknown" | "null" | "boolean" | "binary" }
  | { readonly kind: "string" | "number" | "integer" | "int64"; readonly bounds: Bounds }
  | { readonly kind: "enum"; readonly values: ReadonlyArray<Literal>; readonly isConst: boolean }
  | { readonly kind: "array"; readonly item: SchemaNode; readonly bounds: Bounds }
  | {
      readonly kind: "tuple"
      readonly items: ReadonlyArray<SchemaNode>
      readonly least: number
      readonly rest?: SchemaNode | undefined
    }
  | { readonly kind: "object"; readonly fields: ReadonlyArray<Field>; readonly rest?: SchemaNode | undefined }
  /** With no members nothing fits it, and with one it is another name for that member. */
  | { readonly kind: "union"; members: ReadonlyArray<SchemaNode>; readonly discriminator?: string | undefined }

/** A schema. Its shape is worked out on first use, so a node can be pointed at before it is known. */
export class SchemaNode {
  /** The name that the document gives it, and where. */
  named: { readonly name: string; readonly place: Place } | undefined
  /** For a member of a union that is narrowed to its discriminator: the end of the name that it is declared under. */
  suffix: string | undefined
  readonly notes: Array<Note> = []
  private known: Shape | undefined

  constructor(private readonly build: (notes: Array<Note>) => Shape) {}

  get shape(): Shape {
    return (this.known ??= this.build(this.notes))
  }
}

export const nodeOf = (shape: Shape): SchemaNode => new SchemaNode(() => shape)

export const unknownNode: SchemaNode = nodeOf({ kind: "unknown" })
export const nullNode: SchemaNode = nodeOf({ kind: "null" })
export const stringNode: SchemaNode = nodeOf({ kind: "string", bounds: {} })

/** Each node that a shape holds, with the word that a made-up name for it would end in. */
export const childrenOf = (shape: Shape): Array<readonly [node: SchemaNode, word: string, field?: Field]> => {
  const rest = "rest" in shape && shape.rest ? [[shape.rest, "value"] as const] : []
  switch (shape.kind) {
    case "array":
      return [[shape.item, "item"]]
    case "tuple":
      return [...shape.items.map((item) => [item, "item"] as const), ...rest]
    case "object":
      return [...shape.fields.map((field) => [field.node, field.name, field] as const), ...rest]
    case "union":
      return shape.members.map((member) => [member, member.suffix ?? ""])
    default:
      return []
  }
}

/** The nodes that a value may fit, behind all unions. */
export const choicesOf = (node: SchemaNode): Array<SchemaNode> => {
  const seen = new Set([node])
  for (const { shape } of seen) if (shape.kind === "union") for (const member of shape.members) seen.add(member)
  return [...seen].filter(({ shape }) => shape.kind !== "union")
}

/** Whether some value of a node is of one of these kinds. */
export const mayBe = (node: SchemaNode, ...kinds: Array<Shape["kind"]>): boolean =>
  choicesOf(node).some(({ shape }) => kinds.includes(shape.kind))

/** The choices of a node that pass a test: the node itself if all do. */
export const narrowed = (node: SchemaNode, keep: (shape: Shape) => boolean): SchemaNode | undefined => {
  const choices = choicesOf(node)
  const members = choices.filter(({ shape }) => keep(shape))
  if (members.length === 0) return undefined
  return members.length === choices.length
    ? node
    : members.length === 1
      ? members[0]
      : nodeOf({ kind: "union", members })
}
