/** Writes one operation as an endpoint, after the types that only it uses. */
import type { FieldStyle } from "../../protocol/query.js"
import type { Operation, Parameter, Replies, Reply, RequestBody } from "../operations/model.js"
import { choicesOf, type SchemaNode, unknownNode } from "../schemas/model.js"
import { localName, type Module, pureMark } from "./module.js"
import { type Names, pascalCase } from "./names.js"
import { type Context, SchemaWriter } from "./schemas.js"
import { block, braces, call, comment, indent, key, literal } from "./text.js"
import type { Direction, Root, Variant } from "./variants.js"

const nodesOf = (reply: Reply): Array<SchemaNode> =>
  [
    "node" in reply ? reply.node : undefined,
    ...((reply.kind === "sse" && reply.events?.map(([, node]) => node)) || [])
  ].filter((node) => node !== undefined)

const directionOf = ({ kind }: RequestBody): Direction => (kind === "multipart" ? "multipart" : "request")

/** Every schema that an operation uses. */
export const rootsOf = ({ body, cookies, errors, headers, params, query, success, wish }: Operation): Array<Root> => {
  const root = (node: SchemaNode, direction: Direction, word: string): Root => ({
    node,
    direction,
    hint: `${wish} ${word}`
  })
  return [
    ...[...params, ...query, ...headers, ...cookies].map(({ name, node }) => root(node, "request", name)),
    ...(body && "node" in body ? [root(body.node, directionOf(body), "body")] : []),
    ...success.flatMap(([, reply]) => nodesOf(reply).map((node) => root(node, "response", "response"))),
    ...errors.flatMap(([, reply]) => nodesOf(reply).map((node) => root(node, "response", "error")))
  ]
}

const holdsStruct = (variant: Variant): boolean =>
  variant.name === undefined &&
  ((variant.node.shape.kind === "object" && variant.node.shape.fields.length > 0) || variant.children.some(holdsStruct))

const styleCode = ({ array, keepEmpty, object }: FieldStyle): string =>
  array && !object && !keepEmpty
    ? literal(array)
    : braces(
        Object.entries({ array, object, keepEmpty }).flatMap(([name, value]) =>
          value ? `${name}: ${literal(value)}` : []
        )
      )

/** `names` are all the fields. TypeScript finds a `toString` on every object, so a field of such a name needs an entry. */
const stylesCode = (fields: ReadonlyArray<Parameter>, names: ReadonlyArray<string>): string | undefined => {
  const styles = new Map(fields.flatMap(({ name, style }) => (style ? [[name, styleCode(style)]] : [])))
  if (styles.size === 0) return undefined
  for (const name of names) if (name in Object.prototype && !styles.has(name)) styles.set(name, "undefined")
  return braces([...styles].map(([name, style]) => `${key(name)}: ${style}`))
}

export class EndpointWriter {
  private readonly writer: SchemaWriter

  /** `names` holds the names of the file. */
  constructor(
    private readonly context: Context,
    private readonly module: Module,
    private readonly names: Names,
    private readonly name: string
  ) {
    this.writer = new SchemaWriter(context, module)
  }

  /** A schema that holds an object gets a declaration of its own, so that users can name its type. */
  private schema(node: SchemaNode, direction: Direction, word: string): string {
    const variant = this.context.variants.get(node, direction)
    if (!holdsStruct(variant)) return this.writer.code(node, direction).schema
    const name = this.names.take(pascalCase(this.name) + word)
    new SchemaWriter(this.context, this.module, variant).declare(name)
    return localName(name)
  }

  private field(
    { deprecated, description, name, node, required, text }: Parameter,
    direction: Direction = "request"
  ): string {
    const { module } = this
    let schema = this.writer.code(node, direction).schema
    if (text === "json") schema = call(module.helper("jsonText"), schema)
    else if (text) schema = call(module.helper("joined"), schema, ...text.map((mark) => literal(mark!)))
    return `${comment([description], deprecated)}${key(name)}: ${required ? schema : call(module.use("Schema.optional"), schema)}`
  }

  private struct(fields: ReadonlyArray<string>, isOpen: boolean = false): string | undefined {
    const rest = isOpen ? ["Schema.Record({ key: Schema.String, value: Schema.Unknown })"] : []
    return fields.length === 0 ? undefined : call(this.module.use("Schema.Struct"), braces(fields), ...rest)
  }

  private body(body: RequestBody): string {
    const { module } = this
    if (!("node" in body)) return module.use(`Body.${body.kind}`)
    const { shape } = body.node
    const special = new Map(body.kind === "json" ? [] : body.special.map((field) => [field.name, field]))
    // A field that is sent as one text changes the schema, so the form is written out here.
    const fields =
      shape.kind === "object" && [...special.values()].some(({ text }) => text)
        ? shape.fields.filter((one) => !one.readOnly)
        : undefined
    const given = fields
      ? this.struct(
          fields.map((field) => this.field(special.get(field.name) ?? field, directionOf(body))),
          "rest" in shape && shape.rest !== undefined
        )!
      : this.schema(body.node, directionOf(body), "Body")
    const schema = body.required ? given : call(module.use("Schema.UndefinedOr"), given)
    if (body.kind === "json") {
      const isPlain = /^application\/json(\s*;\s*charset=utf-?8)?$/i.test(body.type)
      return isPlain ? schema : `${module.use("Body.json")}(${schema}, { contentType: ${literal(body.type)} })`
    }
    const names = choicesOf(body.node).flatMap((one) =>
      one.shape.kind === "object" ? one.shape.fields.map(({ name }) => name) : []
    )
    const styles = stylesCode(body.special, names)
    return `${module.use(`Body.${body.kind}`)}(${schema}${styles ? `, ${braces([`styles: ${styles}`])}` : ""})`
  }

  private decoder(reply: Reply, word: string): string {
    const { module } = this
    const json = (node: SchemaNode | undefined, suffix: string = word): string => {
      if (node === undefined) return module.use("Decoder.text")
      const schema = this.schema(node, "response", suffix)
      return this.context.analysis.hasInt64.has(node)
        ? `${module.use("Decoder.json")}(${schema}, { bigint: true })`
        : schema
    }
    if (!("node" in reply)) return module.use(`Decoder.${reply.kind}`)
    if (reply.kind === "json") {
      // An object with no fields is how many documents say that there is nothing to read.
      const { shape } = reply.node
      const mayBeAbsent =
        this.context.lenient && shape.kind === "object" && shape.fields.length === 0 && shape.rest === unknownNode
      return mayBeAbsent ? call(module.use("Schema.NullishOr"), json(reply.node)) : json(reply.node)
    }
    if (reply.kind !== "sse") return call(module.use("EventStream.ndjson"), json(reply.node, "Item"))
    const events = reply.events?.map(([name, node]) => `${key(name)}: ${json(node, pascalCase(`${name} event`))}`)
    const options = reply.until === undefined ? "" : `, { until: ${literal(reply.until)} }`
    return `${module.use("EventStream.sse")}(${events ? braces(events) : json(reply.node, "Event")}${options})`
  }

  /** One decoder where the status makes no difference, and else a table. */
  private replies(replies: Replies, word: "Response" | "Error"): string | undefined {
    const [first] = replies
    if (first === undefined || replies.every(([, { kind }]) => kind === "void")) return undefined
    const isLikeFirst = ([, reply]: Replies[number]): boolean =>
      reply.kind === first[1].kind && nodesOf(reply)[0] === nodesOf(first[1])[0]
    if (word === "Response" ? replies.every(isLikeFirst) : replies.length === 1 && first[0] === "default")
      return this.decoder(first[1], word)
    const entries = replies.map(
      ([status, reply]) =>
        `${/^\d+$/.test(status) ? status : key(status)}: ${this.decoder(reply, word + status.replace("default", ""))}`
    )
    return call(this.module.use("Decoder.byStatus"), braces(entries))
  }

  write(operation: Operation): void {
    const { module } = this
    const { body, cookies, fixedHeaders, method, path, place, query, server } = operation
    const fields = (list: ReadonlyArray<Parameter>): Array<string> => list.map((one) => this.field(one))
    const jar = cookies.length > 0 && call(module.helper("cookies"), this.struct(fields(cookies))!)
    const cookie = jar
      ? [`cookie: ${cookies.some(({ required }) => required) ? jar : call("Schema.optional", jar)}`]
      : []
    const fixed = [...new Map(fixedHeaders)].map(([name, value]) => `${key(name)}: ${literal(value)}`)
    const options = Object.entries({
      auth: operation.isPublic ? "false" : undefined,
      params: this.struct(fields(operation.params)),
      query: this.struct(fields(query)),
      queryStyles: stylesCode(
        query,
        query.map(({ name }) => name)
      ),
      headers: this.struct([...fields(operation.headers), ...cookie]),
      fixedHeaders: fixed.length > 0 ? braces(fixed) : undefined,
      body: body && this.body(body),
      success: this.replies(operation.success, "Response"),
      error: this.replies(operation.errors, "Error")
    }).flatMap(([name, code]) => (code === undefined ? [] : `${name}: ${code}`))
    const endpoint = `${module.use(`Endpoint.${method}`)}(${literal(path)}${options.length > 0 ? `, ${block(options)}` : ""})`
    const elsewhere = server && `This operation is on another server. Give ${server} as the call's \`baseUrl\`.`
    module.declare(
      this.name,
      comment([place.text("summary"), place.text("description"), elsewhere], place.is("deprecated")),
      ["const", ` = ${pureMark} ${module.helper("pure")}(() =>\n${indent(endpoint)}\n)`]
    )
  }
}
