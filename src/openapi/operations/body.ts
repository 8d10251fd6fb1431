/** Reads the body of a request, in the best of the formats that the operation takes. */
import type { Place } from "../document/place.js"
import { choicesOf, mayBe, narrowed, nodeOf, type SchemaNode, unknownNode } from "../schemas/model.js"
import { choose, contentOf, declaredTypes, isAll, type Media, mediaOf } from "./media.js"
import type { Parameter, Reading, RequestBody } from "./model.js"
import { locationOf, readParameter } from "./parameters.js"
import { queryWriting } from "./styles.js"

/** A body, and the content type that must be set beside it. */
export interface Chosen {
  readonly body: RequestBody
  readonly contentType?: string | undefined
  readonly place: Place
}

const fieldsOf = (node: SchemaNode): Array<Parameter> =>
  choicesOf(node).flatMap(({ shape }) => (shape.kind === "object" ? shape.fields.filter((one) => !one.readOnly) : []))

const isFile = ({ node }: Parameter): boolean =>
  choicesOf(node).some(
    ({ shape }) => shape.kind === "binary" || (shape.kind === "array" && mayBe(shape.item, "binary"))
  )

const holdsFiles = (node: SchemaNode): boolean => fieldsOf(node).some(isFile)

const isSpecial = ({ style, text }: Parameter): boolean => style !== undefined || text !== undefined

/** In 3.1 a file is a field with no type, or a string whose `encoding` gives a type that is not text. */
const withFiles = (node: SchemaNode, encoding: Place): SchemaNode => {
  if (node.shape.kind !== "object") return node
  const file = nodeOf({ kind: "binary" })
  const asFile = (one: SchemaNode, type: string | undefined): SchemaNode | undefined => {
    if (one.shape.kind === "array") {
      const item = one.shape.item.shape.kind === "array" ? undefined : asFile(one.shape.item, type)
      return item && nodeOf({ ...one.shape, item })
    }
    const isBytes = type !== undefined && !/^text\/|json/.test(type)
    return isBytes && (one === unknownNode || one.shape.kind === "string")
      ? nodeOf({ kind: "union", members: one === unknownNode ? [file] : [file, one] })
      : undefined
  }
  const { fields: before } = node.shape
  const fields = before.map((field) => ({
    ...field,
    node: asFile(field.node, encoding.at(field.name).text("contentType")) ?? field.node
  }))
  return fields.every((field, at) => field.node === before[at]!.node) ? node : nodeOf({ ...node.shape, fields })
}

const formOf = (media: Media, kind: "form" | "multipart", required: boolean, reading: Reading): RequestBody => {
  const encoding = media.place.at("encoding")
  let node = narrowed(media.node(), (shape) => shape.kind === "object")
  if (node === undefined) {
    if (!mayBe(media.node(), "unknown"))
      reading.notes.push(media.place.note("a form must be an object; any fields are accepted"))
    node = nodeOf({ kind: "object", fields: [], rest: unknownNode })
  }
  if (kind === "multipart") node = withFiles(node, encoding)
  const special = [...new Map(fieldsOf(node).map((field) => [field.name, field])).values()].map((field): Parameter => {
    const place = encoding.at(field.name)
    const hasStyle = place.has("style") || place.has("explode")
    const isJson = !hasStyle && /json/.test(place.text("contentType") ?? "")
    if (place.has("headers")) reading.notes.push(place.at("headers").note("the headers of a part are not sent"))
    if (kind === "form") return { ...field, ...(isJson ? { text: "json" } : queryWriting(place, field.node, reading)) }
    const isNested = mayBe(field.node, "object", "array") && !isFile(field)
    return hasStyle && isNested ? { ...field, style: queryWriting(place, field.node, reading).style } : field
  })
  if (node.shape.kind !== "object" && special.some(({ text }) => text)) {
    reading.notes.push(encoding.note("is not applied to a choice between objects"))
    return { kind, node, required, special: special.filter(({ style }) => style) }
  }
  return { kind, node, required, special: special.filter(isSpecial) }
}

const fromMedia = (all: ReadonlyArray<Media>, required: boolean, reading: Reading): Chosen | undefined => {
  const upload = all.find(
    ({ format, place }) => format === "multipart" && holdsFiles(reading.graph.node([place.at("schema")], []))
  )
  const media =
    (all.some(({ format }) => format === "json") ? undefined : upload) ??
    choose(all, ["json", "form", "multipart", "text", "ndjson", "sse", "binary"])
  if (media === undefined) return undefined
  const { format, place, type } = media
  if (format === "json")
    return { place, body: { kind: format, node: media.node(), type: type ?? "application/json", required } }
  if (format === "form" || format === "multipart") return { place, body: formOf(media, format, required, reading) }
  if (mayBe(media.node(), "object", "array"))
    reading.notes.push(place.note("has no encoder; the body is given ready-made, and is not checked"))
  if (format === "text" && !isAll(media.node(), "binary")) {
    return { place, body: { kind: "text", required }, contentType: type === "text/plain" ? undefined : type }
  }
  // Among several types, the file says which it is. So does a multipart body that is made by hand, with its boundary.
  const isOnly = all.length === 1 && !type?.startsWith("multipart/")
  return { place, body: { kind: "stream", required }, contentType: isOnly ? type : undefined }
}

/** Swagger 2.0 lists the fields of a form among the parameters. */
const fromFormData = (places: ReadonlyArray<Place>, types: ReadonlyArray<string>, reading: Reading): Chosen => {
  const fields = places.map((place) => readParameter(place, reading, queryWriting))
  const node = nodeOf({ kind: "object", fields })
  const takes = (word: string): boolean => types.some((type) => type.includes(word))
  const kind = holdsFiles(node) || (takes("multipart/") && !takes("urlencoded")) ? "multipart" : "form"
  const special = fields.filter((field) => !isFile(field))
  return {
    place: places[0]!,
    body: { kind, node, required: fields.some((one) => one.required), special: special.filter(isSpecial) }
  }
}

export const readBody = (operation: Place, declared: ReadonlyArray<Place>, reading: Reading): Chosen | undefined => {
  if (!reading.document.isSwagger) {
    const place = operation.has("requestBody")
      ? reading.refs.follow(operation.at("requestBody"), reading.notes)
      : undefined
    if (place?.members("content").length === 0) reading.notes.push(place.note("has no content, so no body is sent"))
    return place && fromMedia(contentOf(place, reading), place.is("required"), reading)
  }
  if (operation.has("requestBody"))
    reading.notes.push(operation.at("requestBody").note("belongs to another version of OpenAPI, and is ignored"))
  const types = declaredTypes(operation, "consumes", reading)
  const fields = declared.filter((place) => locationOf(place) === "formdata")
  const bodies = declared.filter((place) => locationOf(place) === "body")
  const place = bodies.pop()
  if (place === undefined) return fields.length > 0 ? fromFormData(fields, types, reading) : undefined
  for (const other of [...bodies, ...fields])
    reading.notes.push(other.note("stands beside another body, and is skipped"))
  const all = (types.length > 0 ? types : ["*/*"]).map((type) => mediaOf(type, place, place.at("schema"), reading))
  return fromMedia(all, place.is("required"), reading)
}

/** Whether a body holds nothing, as the form that Stripe declares on each GET. */
export const isEmpty = (body: RequestBody): boolean =>
  "node" in body && body.node.shape.kind === "object" && body.node.shape.fields.length === 0
