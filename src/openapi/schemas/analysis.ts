/** What can only be known of a schema by looking at the whole graph. */
import { Invalid } from "../../protocol/invalid.js"
import { limits } from "../document/parse.js"
import { groupsOf, isCycle } from "./cycles.js"
import { childrenOf, choicesOf, type Field, type Literal, type SchemaNode, type Shape } from "./model.js"

export interface Analysis {
  /** The nodes that are written one way for a request and another for a response. */
  readonly differs: ReadonlySet<SchemaNode>
  /** The nodes that hold binary content, at any depth. */
  readonly hasBinary: ReadonlySet<SchemaNode>
  /** The nodes that hold a 64-bit integer, at any depth. */
  readonly hasInt64: ReadonlySet<SchemaNode>
}

const below = ({ shape }: SchemaNode): Array<SchemaNode> => childrenOf(shape).map(([child]) => child)
const membersOf = ({ shape }: SchemaNode): ReadonlyArray<SchemaNode> => (shape.kind === "union" ? shape.members : [])

const objectsOf = (node: SchemaNode): Array<Shape & { kind: "object" }> =>
  choicesOf(node).flatMap(({ shape }) => (shape.kind === "object" ? [shape] : []))

/** Unions that are members of each other would never finish decoding. Each stands for the other members of them all. */
const untangleUnions = (nodes: ReadonlyArray<SchemaNode>): void => {
  for (const group of groupsOf(nodes, membersOf).filter((one) => isCycle(one, membersOf))) {
    const inside = new Set(group)
    const members = [...new Set(group.flatMap(membersOf))].filter((member) => !inside.has(member))
    for (const { shape } of group) if (shape.kind === "union") shape.members = members
  }
}

/** Throws `Invalid` for unions within unions past the limit, since each is searched from every one around it. */
const checkUnionDepth = (nodes: ReadonlyArray<SchemaNode>): void => {
  const depths = new Map<SchemaNode, number>()
  for (const node of groupsOf(
    nodes.filter((one) => membersOf(one).length > 0),
    membersOf
  ).flat()) {
    const depth = membersOf(node).reduce((most, member) => Math.max(most, depths.get(member)! + 1), 0)
    if (depth > limits.depth) {
      throw new Invalid(
        `${node.named?.place.pointer ?? "#"}: has choices within choices more than ${limits.depth} levels deep`
      )
    }
    depths.set(node, depth)
  }
}

/** The values of a field that is an enum, and nothing else. */
export const listedIn = ({ node }: Pick<Field, "node">): ReadonlyArray<Literal> | undefined => {
  const [first, ...others] = choicesOf(node)
  return first?.shape.kind === "enum" && others.length === 0 ? first.shape.values : undefined
}

/** The fields of the objects that some value must be, with no other object to choose. */
const fieldsUsedAlone = (used: ReadonlyArray<SchemaNode>, nodes: ReadonlyArray<SchemaNode>): Set<Field> =>
  new Set(
    [...new Set([...used, ...nodes.filter(({ shape }) => shape.kind !== "union").flatMap(below)])].flatMap((node) => {
      const objects = objectsOf(node)
      return objects.length === 1 ? objects[0]!.fields : []
    })
  )

/**
 * Marks the fields whose values tell the members of a union apart. Such a field cannot take new values, so an enum of
 * several values stays open if its object is also used alone.
 */
const markTags = (node: SchemaNode, usedAlone: ReadonlySet<Field>): void => {
  if (node.shape.kind !== "union" || node.shape.members.length < 2) return
  const objects = objectsOf(node)
  if (objects.length < 2) return
  const byName = new Map<string, Array<Field>>()
  for (const field of objects.flatMap(({ fields }) => fields).filter(listedIn)) {
    byName.set(field.name, byName.get(field.name) ?? [])
    byName.get(field.name)!.push(field)
  }
  for (const [name, fields] of byName) {
    const lists = [...new Map(fields.map((field) => [JSON.stringify(listedIn(field)), listedIn(field)!])).values()]
    const tellsApart = lists.length > 1 && new Set(lists.flat()).size === lists.flat().length
    for (const field of fields) {
      if (name === node.shape.discriminator) field.tag = "declared"
      else if (tellsApart && (listedIn(field)!.length === 1 || !usedAlone.has(field))) field.tag ??= "found"
    }
  }
}

/** Works out every shape that the schemas of the operations, `used`, and the shared ones lead to. */
export const analyze = (
  used: ReadonlyArray<SchemaNode>,
  shared: ReadonlyArray<SchemaNode>,
  lenient: boolean
): Analysis => {
  const nodes = groupsOf([...used, ...shared], below).flat()
  untangleUnions(nodes)
  checkUnionDepth(nodes)
  const usedAlone = fieldsUsedAlone(used, nodes)
  for (const node of nodes) markTags(node, usedAlone)

  const holding = (
    test: (shape: Shape) => boolean,
    follows: (field?: Field) => boolean = () => true
  ): Set<SchemaNode> => {
    const next = ({ shape }: SchemaNode): Array<SchemaNode> =>
      childrenOf(shape).flatMap(([child, , field]) => (follows(field) ? [child] : []))
    const found = new Set<SchemaNode>()
    for (const group of groupsOf(nodes, next)) {
      if (group.some((node) => test(node.shape) || next(node).some((child) => found.has(child)))) {
        for (const node of group) found.add(node)
      }
    }
    return found
  }
  const differsItself = (shape: Shape): boolean =>
    shape.kind === "enum"
      ? !shape.isConst
      : shape.kind === "object"
        ? shape.fields.some((field) => lenient || field.readOnly || field.writeOnly)
        : shape.kind === "union"
          ? shape.members.filter((member) => member.shape.kind === "enum").length > 1
          : "bounds" in shape && Object.keys(shape.bounds).length > 0
  return {
    differs: holding(differsItself, (field) => field?.tag === undefined),
    hasBinary: holding(({ kind }) => kind === "binary"),
    hasInt64: holding(({ kind }) => kind === "int64")
  }
}
