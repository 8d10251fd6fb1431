/** Writes a schema as an expression of Effect Schema, side by side with the type of what that expression decodes. */
import { type Analysis, listedIn } from "../schemas/analysis.js"
import { choicesOf, type Field, type Literal, mayBe, type SchemaNode, type Shape } from "../schemas/model.js"
import { type Module, localName, pureMark } from "./module.js"
import { block, braces, call, callWith, comment, indent, key, literal, spaced, unionType } from "./text.js"
import { type Direction, isSent, type Variant, type Variants } from "./variants.js"

export interface Code {
  readonly schema: string
  /** The members of its type, if that is a union, or else the one type. */
  readonly types: ReadonlyArray<string>
}

export interface Context {
  readonly variants: Variants
  readonly analysis: Analysis
  readonly lenient: boolean
  /** The file of schemas. */
  readonly schemas: Module
}

const typeOf = ({ types }: Code): string => unionType(types)
const inBrackets = (code: Code): string => (code.types.length > 1 ? `(${typeOf(code)})` : typeOf(code))

/** Writes expressions for one file. `owner` is the declaration that they stand in, which has its type written out. */
export class SchemaWriter {
  constructor(
    private readonly context: Context,
    private readonly module: Module,
    private readonly owner?: Variant
  ) {}

  /** A reference to a declared schema, or else the schema itself. */
  code(node: SchemaNode, direction: Direction): Code {
    const variant = this.context.variants.get(node, direction)
    if (variant.name === undefined) return this.body(variant)
    const name = this.module.schema(variant.name, this.context.schemas)
    const isLazy = this.module === this.context.schemas && (variant.group === this.owner?.group || variant.isLarge)
    return { schema: isLazy ? `${this.module.use("Schema.suspend")}(() => ${name})` : name, types: [name] }
  }

  /** Declares the owner, as a type and a schema of one name. */
  declare(name: string): void {
    const variant = this.owner!
    const code = this.body(variant)
    const place = variant.node.named?.place
    const doc = comment([place?.text("description") ?? place?.text("title")], place?.is("deprecated"))
    const type = typeOf(code)
    const make =
      code.schema.includes("\n") || code.schema.length + 3 * name.length > 50
        ? `\n${indent(code.schema)}\n`
        : ` ${code.schema}`
    this.module.declare(
      name,
      doc,
      variant.node.shape.kind === "object" ? ["interface", ` ${type}`] : ["type", ` =${spaced(type)}`],
      [
        "const",
        `: ${this.module.use("Schema.Schema")}<${localName(name)}> = ${pureMark} ${this.module.helper("named")}(${literal(name)}, () =>${make})`,
        // The namespace of a tag holds endpoints only, so that a program can go through them all.
        this.module !== this.context.schemas
      ]
    )
  }

  private plain(name: string, type: string): Code {
    return { schema: this.module.use(`Schema.${name}`), types: [type] }
  }

  private body({ direction, node: { shape } }: Variant): Code {
    const code = this.unbounded(shape, direction)
    const bounds = "bounds" in shape && direction !== "response" ? Object.entries(shape.bounds) : []
    if (bounds.length === 0) return code
    return {
      ...code,
      schema: `${this.module.helper("bounded")}(${code.schema}, ${braces(bounds.map((bound) => bound.join(": ")))})`
    }
  }

  private unbounded(shape: Shape, direction: Direction): Code {
    const { module } = this
    switch (shape.kind) {
      case "unknown":
        return this.plain("Unknown", "unknown")
      case "null":
        return this.plain("Null", "null")
      case "boolean":
        return this.plain("Boolean", "boolean")
      case "integer":
        return this.plain("Int", "number")
      case "int64":
        return { schema: module.helper("Int64"), types: ["number", "bigint"] }
      case "number":
        return direction === "response" && this.context.analysis.hasInt64.size > 0
          ? { schema: module.helper("Double"), types: ["number"] }
          : this.plain("Number", "number")
      case "binary":
        if (direction === "multipart") return { schema: module.use("Body.File"), types: ["typeof Body.File.Type"] }
        return this.plain("String", "string")
      case "string":
        return this.plain("String", "string")
      case "enum":
        return this.listed(shape.values, direction === "response" && !shape.isConst)
      case "array": {
        const item = this.code(shape.item, direction)
        const type = typeOf(item)
        return {
          schema: call(module.use("Schema.Array"), item.schema),
          types: [`ReadonlyArray<${type}${type.startsWith("\n") ? "\n" : ""}>`]
        }
      }
      case "tuple":
        return this.tuple(shape, direction)
      case "object":
        return this.object(shape, direction)
      case "union":
        return this.union(shape.members, direction)
    }
  }

  private listed(values: ReadonlyArray<Literal>, isOpen: boolean): Code {
    const types = values.map(literal)
    if (!isOpen) return { schema: callWith(this.module.use("Schema.Literal"), types), types }
    if (values.every((value) => typeof value === "string")) {
      return { schema: callWith(this.module.helper("openEnum"), types), types: [...types, "(string & {})"] }
    }
    const kinds = [...new Set(values.map((value) => typeof value))]
    const members = kinds.map((kind) => this.plain(kind[0]!.toUpperCase() + kind.slice(1), kind))
    const { schema } = this.either(members, false)
    return { schema: `${schema}.annotations({ examples: [${types.join(", ")}] })`, types: kinds }
  }

  private tuple({ items, least, rest }: Shape & { kind: "tuple" }, direction: Direction): Code {
    const codes = items.map((item) => this.code(item, direction))
    const schemas = codes.map(({ schema }, at) =>
      at < least ? schema : call(this.module.use("Schema.optionalElement"), schema)
    )
    const types = codes.map((code, at) => (at < least ? typeOf(code) : `${inBrackets(code)}?`))
    const others = rest && this.code(rest, direction)
    return {
      schema: callWith(this.module.use("Schema.Tuple"), others ? [`[${schemas.join(", ")}]`, others.schema] : schemas),
      types: [`readonly [${[...types, ...(others ? [`...ReadonlyArray<${typeOf(others)}>`] : [])].join(", ")}]`]
    }
  }

  private isLoose(field: Field, direction: Direction): boolean {
    return this.context.lenient && direction === "response" && field.tag !== "declared"
  }

  private isOptional(field: Field, direction: Direction): boolean {
    return !field.required || this.isLoose(field, direction)
  }

  private field(field: Field, direction: Direction): Code & { readonly isOptional: boolean } {
    const code = field.tag ? this.listed(listedIn(field)!, false) : this.code(field.node, direction)
    const isLoose = this.isLoose(field, direction)
    const takesAll = mayBe(field.node, "unknown")
    const value =
      isLoose && !takesAll && !mayBe(field.node, "null") ? this.either([code, this.plain("Null", "null")], false) : code
    return { ...value, isOptional: this.isOptional(field, direction) }
  }

  private object({ fields: all, rest }: Shape & { kind: "object" }, direction: Direction): Code {
    const { module } = this
    const fields = all
      .filter((field) => isSent(field, direction))
      .map((field) => ({ ...field, ...this.field(field, direction) }))
    const schemas = fields.map(
      ({ isOptional, name, schema }) =>
        `${key(name)}: ${isOptional ? call(module.use("Schema.optional"), schema) : schema}`
    )
    const members = fields.map(({ deprecated, description, isOptional, name, types }) => {
      const type = unionType(isOptional && types[0] !== "unknown" ? [...types, "undefined"] : types)
      return `${comment([description], deprecated)}readonly ${key(name)}${isOptional ? "?" : ""}:${spaced(type)}`
    })
    const struct = (): string => (this.owner ? module.helper("struct") : module.use("Schema.Struct"))
    // A struct with no fields would take any value at all, so that is written as a record.
    if (rest === undefined && fields.length > 0)
      return { schema: call(struct(), braces(schemas)), types: [block(members, "")] }
    let value = rest ? this.code(rest, direction) : this.plain("Unknown", "unknown")
    if (fields.length > 0 && value.types[0] !== "unknown") {
      // Both TypeScript and Effect hold the named fields to the type of the others too.
      const isSimple = fields.every(({ types }) => !types.join().includes("\n"))
      const missing = fields.some(({ isOptional }) => isOptional) ? [this.plain("Undefined", "undefined")] : []
      value = isSimple ? this.either([value, ...fields, ...missing], true) : this.plain("Unknown", "unknown")
    }
    const unsent = all.filter((field) => !isSent(field, direction)).map(({ name }) => literal(name))
    const keys = unsent.length > 0 ? callWith(module.helper("except"), unsent) : module.use("Schema.String")
    const record = call(module.use("Schema.Record"), braces([`key: ${keys}`, `value: ${value.schema}`]))
    const index = `readonly [key: string]:${spaced(typeOf(value))}`
    if (fields.length === 0) return { schema: record, types: [braces([index], "type")] }
    return { schema: call(struct(), braces(schemas), record), types: [block([...members, index], "")] }
  }

  private union(given: ReadonlyArray<SchemaNode>, direction: Direction): Code {
    const isInline = (node: SchemaNode): boolean => this.context.variants.get(node, direction).name === undefined
    const flatten = (node: SchemaNode): ReadonlyArray<SchemaNode> =>
      node.shape.kind === "union" && isInline(node) ? node.shape.members.flatMap(flatten) : [node]
    let members = [...new Set(given.flatMap(flatten))]
    // One `const` for each value is how 3.1 writes an enum whose values have descriptions.
    const enums = members.flatMap((node) =>
      node.shape.kind === "enum" && isInline(node) ? [{ node, ...node.shape }] : []
    )
    const merged =
      enums.length > 1
        ? [this.listed([...new Set(enums.flatMap(({ values }) => values))], direction === "response")]
        : []
    if (merged.length > 0) members = members.filter((node) => node.shape.kind !== "enum" || !isInline(node))
    if (members.some((node) => node.shape.kind === "unknown" && isInline(node))) return this.plain("Unknown", "unknown")
    // A floating-point member would round a large integer, so it must not be tried first.
    if (members.some((node) => mayBe(node, "number")))
      members.sort((a, b) => Number(mayBe(b, "int64")) - Number(mayBe(a, "int64")))
    const overlap =
      members.filter((node) => mayBe(node, "object", "array", "tuple")).length > 1 && !this.isTagged(members, direction)
    return this.either([...merged, ...members.map((node) => this.code(node, direction))], overlap)
  }

  /** Whether one field, which every member must have, shows which of them an object is. */
  private isTagged(members: ReadonlyArray<SchemaNode>, direction: Direction): boolean {
    const shapes = members.flatMap(choicesOf).map(({ shape }) => shape)
    if (shapes.some(({ kind }) => kind === "array" || kind === "tuple")) return false
    const tags = shapes.flatMap((shape) =>
      shape.kind !== "object"
        ? []
        : [shape.fields.filter((field) => field.tag && isSent(field, direction) && !this.isOptional(field, direction))]
    )
    return tags[0]!.some(({ name }) => {
      const lists = tags
        .map((fields) => fields.find((field) => field.name === name))
        .map((field) => field && listedIn(field))
      return !lists.includes(undefined) && new Set(lists.flat()).size === lists.flat().length
    })
  }

  /** `overlap` says that an object may fit several members. */
  private either(given: ReadonlyArray<Code>, overlap: boolean): Code {
    const members = [...new Map(given.map((code) => [code.schema, code])).values()]
    if (members.length <= 1) return members[0] ?? this.plain("Never", "never")
    const others = members.filter(({ schema }) => schema !== "Schema.Null")
    const types = [...new Set([...others, ...members].flatMap((code) => code.types))]
    if (others.length < members.length) {
      return { schema: call(this.module.use("Schema.NullOr"), this.either(others, overlap).schema), types }
    }
    const name = overlap ? this.module.helper("anyOf") : this.module.use("Schema.Union")
    return {
      schema: callWith(
        name,
        members.map(({ schema }) => schema)
      ),
      types
    }
  }
}
