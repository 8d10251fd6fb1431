/** Reads the responses of an operation: which statuses succeed, and how the body of each is decoded. */
import { byKey, expectKinds, type Place } from "../document/place.js"
import { listedIn } from "../schemas/analysis.js"
import { choicesOf, type Field, mayBe, type SchemaNode } from "../schemas/model.js"
import { choose, contentOf, declaredTypes, type Media, mediaOf } from "./media.js"
import type { Reading, Replies, Reply } from "./model.js"

export interface Successes {
  readonly success: Replies
  /** The `Accept` header, where the decoders would not ask for the right type by themselves. */
  readonly accept: string | undefined
}

export interface Responses extends Successes {
  readonly errors: Replies
  /** For an operation that answers with either one value or a stream: the stream. */
  readonly streamed: Successes | undefined
}

const dataOf = (node: SchemaNode): SchemaNode | undefined =>
  mayBe(node, "object", "array", "number", "integer", "int64", "boolean") ? node : undefined

const itemOf = (node: SchemaNode): SchemaNode => (node.shape.kind === "array" ? node.shape.item : node)

/** The fields of a schema that describes a whole event, as `{ event, id, data }`, and not just its data. */
const eventFields = ({ shape }: SchemaNode): ReadonlyMap<string, Field> | undefined =>
  shape.kind === "object" &&
  shape.fields.some(({ name }) => name === "data") &&
  shape.fields.every(({ name }) => /^(data|event|id|retry)$/.test(name))
    ? new Map(shape.fields.map((field) => [field.name, field]))
    : undefined

const eventsOf = (media: Media, operation: Place): Reply => {
  const node = itemOf(media.node())
  const until =
    media.place.text("x-speakeasy-sse-sentinel") ??
    (JSON.stringify(operation.value).includes("[DONE]") ? "[DONE]" : undefined)
  const choices = choicesOf(node).map(eventFields)
  if (choices.length === 0 || !choices.every((fields) => fields !== undefined))
    return { kind: "sse", node: dataOf(node), until }
  const events = choices.flatMap((fields) => {
    const names = (fields.has("event") && listedIn(fields.get("event")!)) || [undefined]
    return names.map((name) => [name === undefined ? "" : String(name), dataOf(fields.get("data")!.node)] as const)
  })
  const isNamed = events.every(([name]) => name !== "") && new Map(events).size === events.length
  if (isNamed) return { kind: "sse", node: undefined, events, until }
  return { kind: "sse", node: choices.length === 1 ? events[0]![1] : undefined, until }
}

const replyOf = (media: Media | undefined, operation: Place, { notes }: Reading): Reply => {
  if (media === undefined) return { kind: "void" }
  if (media.format === "json") return { kind: "json", node: media.node() }
  if (media.format === "ndjson") {
    const node = itemOf(media.node())
    return dataOf(node) || mayBe(node, "unknown") ? { kind: "ndjson", node } : { kind: "text" }
  }
  if (media.format === "sse") return eventsOf(media, operation)
  const kind = media.format === "text" || media.format === "form" ? "text" : "bytes"
  if (mayBe(media.node(), "object", "array"))
    notes.push(media.place.note(`has no decoder; the body is given as ${kind}`))
  return { kind }
}

const mediaOfResponse = (place: Place, operation: Place, reading: Reading): Array<Media> => {
  const stray = reading.document.isSwagger ? "content" : "schema"
  if (place.has(stray))
    reading.notes.push(place.at(stray).note("belongs to another version of OpenAPI, and is ignored"))
  expectKinds(place, { content: "an object" }, reading.notes)
  if (!reading.document.isSwagger) return contentOf(place, reading)
  const types = declaredTypes(operation, "produces", reading)
  if (!place.has("schema")) return []
  return (types.length > 0 ? types : ["application/json"]).map((type) =>
    mediaOf(type, place, place.at("schema"), reading)
  )
}

const whole = ["json", "text", "form", "binary", "multipart"] as const
const streams = ["sse", "ndjson"] as const
const usualTypes = /^(application\/json|text\/event-stream|application\/x-ndjson)$/

export const readResponses = (operation: Place, reading: Reading): Responses => {
  const entries = operation
    .members("responses")
    .sort(byKey)
    .flatMap((entry) => {
      const status = entry.key.toLowerCase()
      if (!/^([1-5](\d\d|xx)|default)$/.test(status)) {
        if (!status.startsWith("x-")) reading.notes.push(entry.note("is not a status, and is skipped"))
        return []
      }
      const place = reading.refs.follow(entry, reading.notes)
      const hasBody = operation.key.toLowerCase() !== "head" && !/^(204|205|304)$/.test(status)
      // Where the response cannot be found, its body is kept whole.
      const lost: Media = { type: undefined, format: "binary", place: entry, node: () => reading.graph.node([], []) }
      return [{ status, all: !hasBody ? [] : place ? mediaOfResponse(place, operation, reading) : [lost] }]
    })
  const byStatus = [...new Map(entries.map((entry) => [entry.status, entry])).values()]
  const listed = byStatus.filter(({ status }) => status[0] === "2")
  const redirects = byStatus.some(({ status }) => /^30[12378]$/.test(status))
  const successes = listed.length > 0 || redirects ? listed : byStatus.filter(({ status }) => status === "default")

  const successWith = (order: ReadonlyArray<Media["format"]>): Successes => {
    const chosen = successes.map(({ all, status }) => [status, choose(all, order)] as const)
    const types = [...new Set(chosen.flatMap(([, media]) => (media ? [media.type] : [])))]
    // Where there are several kinds of text or bytes, the caller may ask for one, or take what comes.
    const isOpen = successes.some(({ all }, at) => /text|binary/.test(chosen[at]![1]?.format ?? "") && all.length > 1)
    const isUsual = types.every((type) => usualTypes.test(type?.replace(/\s*;\s*charset=[^;]*$/i, "") ?? ""))
    return {
      success: chosen.map(([status, media]) => [status, replyOf(media, operation, reading)]),
      accept: isUsual || isOpen || types.includes(undefined) ? undefined : types.join(", ")
    }
  }
  const hasBoth = successes.some(({ all }) => choose(all, ["json"]) && choose(all, streams))
  // A redirect is followed, to a body that the document does not describe.
  const followed: Successes = {
    success: [["default", { kind: operation.key === "head" ? "void" : "bytes" }]],
    accept: undefined
  }
  return {
    ...(successes.length === 0 && redirects ? followed : successWith(["json", ...streams, ...whole])),
    streamed: hasBoth ? successWith([...streams, ...whole]) : undefined,
    errors: byStatus
      .filter(({ all, status }) => /^[45d]/.test(status) || (status[0] === "3" && all.length > 0))
      .map(({ all, status }) => [status, replyOf(choose(all, whole), operation, reading)])
  }
}
