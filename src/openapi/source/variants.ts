/**
 * Decides which schemas get a declaration, under which name, and in which order. A schema has up to three variants, since
 * a request is checked more strictly than a response, and only a multipart body can hold files.
 */
import { byText } from "../document/place.js"
import type { Analysis } from "../schemas/analysis.js"
import { groupsOf, isCycle } from "../schemas/cycles.js"
import { childrenOf, type Field, type SchemaNode } from "../schemas/model.js"
import { Names, pascalCase } from "./names.js"

export type Direction = "response" | "request" | "multipart"

export interface Variant {
  readonly node: SchemaNode
  readonly direction: Direction
  /** The words for its name, from the place where it was first met. */
  readonly hint: string
  children: ReadonlyArray<Variant>
  uses: number
  /** Set if it is declared in the file of schemas. */
  name?: string
  /** The variants that reach each other share this. */
  group?: ReadonlyArray<Variant>
  /** Whether it is too large to walk in full each time that it is met, so that references to it must be lazy. */
  isLarge?: boolean
}

/** A schema that an operation uses. */
export interface Root {
  readonly node: SchemaNode
  readonly direction: Direction
  readonly hint: string
}

export const isSent = (field: Field, direction: Direction): boolean =>
  !(direction === "response" ? field.writeOnly : field.readOnly)

const suffixes: Record<Direction, string> = { response: "", request: "Input", multipart: "Upload" }
const next = ({ children }: Variant): ReadonlyArray<Variant> => children

export class Variants {
  private readonly known = new Map<SchemaNode, Partial<Record<Direction, Variant>>>()
  private readonly all: Array<Variant> = []
  /** The variants of the shared schemas, used or not. */
  readonly shared: ReadonlyArray<Variant>

  /** It is given the whole document, so that a name does not depend on which operations are written. */
  constructor(
    private readonly analysis: Analysis,
    roots: ReadonlyArray<Root>,
    shared: ReadonlyArray<SchemaNode>
  ) {
    let done = 0
    const explore = (): void => {
      for (; done < this.all.length; done++) {
        const parent = this.all[done]!
        const stem = parent.node.named?.name ?? parent.hint
        parent.children = childrenOf(parent.node.shape)
          .filter(([, , field]) => field === undefined || (isSent(field, parent.direction) && !field.tag))
          .map(([node, word]) => this.meet({ node, direction: parent.direction, hint: `${stem} ${word}`.slice(-200) }))
      }
    }
    for (const root of roots) this.meet(root)
    explore()
    for (const node of shared) if (!this.known.has(node)) this.meet({ node, direction: "response", hint: "" })
    explore()
    this.shared = shared.flatMap((node) => Object.values(this.known.get(node)!))
    this.giveNames(this.chooseDeclared())
  }

  private directionOf(node: SchemaNode, wanted: Direction): Direction {
    if (wanted === "multipart" && this.analysis.hasBinary.has(node)) return wanted
    return wanted !== "response" && this.analysis.differs.has(node) ? "request" : "response"
  }

  private meet({ direction: wanted, hint, node }: Root): Variant {
    const direction = this.directionOf(node, wanted)
    const variants = this.known.get(node) ?? {}
    this.known.set(node, variants)
    if (!variants[direction]) this.all.push((variants[direction] = { node, direction, hint, children: [], uses: 0 }))
    variants[direction].uses++
    return variants[direction]
  }

  get(node: SchemaNode, direction: Direction): Variant {
    return this.known.get(node)![this.directionOf(node, direction)]!
  }

  /** Beside those with names: what would otherwise be written out many times, for ever, or too deep to read. */
  private chooseDeclared(): Set<Variant> {
    const declared = new Set(this.all.filter(({ node }) => node.named || (node.suffix && node.shape.kind === "object")))
    const inline = (variant: Variant): Array<Variant> => variant.children.filter((child) => !declared.has(child))
    for (const group of groupsOf(this.all, inline).filter((one) => isCycle(one, inline))) {
      for (const variant of group) if (variant.uses > 1) declared.add(variant)
    }
    const sizes = new Map<Variant, readonly [size: number, depth: number]>()
    const measure = (variant: Variant, parts: ReadonlyArray<Variant>): readonly [number, number] => {
      const { shape } = variant.node
      let [size, depth] = [1 + (shape.kind === "enum" ? shape.values.length : 0), 1]
      for (const [more, below] of parts.map((part) => sizes.get(part)!))
        [size, depth] = [size + more, Math.max(depth, below + 1)]
      sizes.set(variant, [size, depth])
      return [size, depth]
    }
    for (const variant of groupsOf(this.all, inline).flat()) {
      const [size, depth] = measure(variant, inline(variant))
      const { shape } = variant.node
      const isWorthIt = size > 10 || (shape.kind === "object" && shape.fields.length > 1)
      if (depth > 8 || (variant.uses > 1 && isWorthIt)) declared.add(variant)
    }
    for (const group of groupsOf(this.all, next)) for (const variant of group) variant.group = group
    // Effect walks a schema as a tree, as far as its lazy references.
    const eager = (variant: Variant): Array<Variant> =>
      variant.children.filter((child) => !declared.has(child) || (child.group !== variant.group && !child.isLarge))
    for (const variant of groupsOf(this.all, eager).flat()) {
      const [size, depth] = measure(variant, eager(variant))
      variant.isLarge = size > 5000 || depth > 100
    }
    return declared
  }

  private giveNames(declared: ReadonlySet<Variant>): void {
    const names = new Names()
    const wishes = [...declared].map((variant) => {
      const { direction, node } = variant
      const first = (["response", "request", "multipart"] as const).find((one) =>
        declared.has(this.known.get(node)![one]!)
      )!
      const stem = pascalCase(node.named?.name ?? this.known.get(node)![first]!.hint, "Unnamed")
      const wish = stem + (direction === first ? "" : suffixes[direction])
      // A name that the document spells just so goes first, and a made-up one last.
      return { variant, wish, rank: !node.named ? 3 : direction !== first ? 2 : wish === node.named.name ? 0 : 1 }
    })
    wishes.sort((a, b) => a.rank - b.rank)
    for (const { variant, wish } of wishes) if (!names.has(wish)) variant.name = names.take(wish)
    for (const { variant, wish } of wishes) variant.name ??= names.take(wish)
  }
}

/** The variants that the roots lead to. */
export const reachedFrom = (roots: ReadonlyArray<Variant>): Array<Variant> => groupsOf(roots, next).flat()

/** The declared ones in the order of their names, except that each comes after what it needs. */
export const inOrder = (variants: ReadonlyArray<Variant>): Array<Variant> => {
  const sorted = (list: ReadonlyArray<Variant>): Array<Variant> =>
    list.filter(({ name }) => name !== undefined).sort((a, b) => byText(a.name!, b.name!))
  return groupsOf(sorted(variants), next).flatMap(sorted)
}
