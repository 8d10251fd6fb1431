/**
 * Parses and writes server-sent events, with their data still as text. It also notes the id and the retry time that a
 * reconnect needs.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { isSettled } from "../../endpoint/schema.js"
import { utf8 } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { isCut } from "./failures.js"
import { cutOff, type EventResponse, hasType, tooLarge, undecodable } from "./format.js"
import { bytesOf, Lines, textOf } from "./lines.js"
import { markEnded, type ResumeState, resumeStates, rewindTo } from "./resumeState.js"
import { type ItemOf, split, type Splitter, type Stop } from "./split.js"

/** One server-sent event, before its data is decoded. */
export interface RawEvent {
  readonly event: string
  readonly id: string | undefined
  /** `undefined` where the event had no data line. */
  readonly data: string | undefined
}

export interface EventRules {
  readonly limit: number
  /** Whether the end of the body also ends an event. */
  readonly deliverLast?: boolean | undefined
  /** The event that ends the stream. A stream that stops without it was cut. */
  readonly end: { readonly name: string; readonly is: (raw: RawEvent) => boolean } | undefined
}

/** An event that has data. */
export type DataEvent = RawEvent & { readonly data: string }

const fieldNames = ["data", "event", "id", "retry"]

/** Reads the lines as the HTML standard says, and counts the bytes of each event. */
const splitter = (
  source: EventResponse,
  { deliverLast, end, limit }: EventRules,
  resume: ResumeState
): Splitter<DataEvent> => {
  const lines = new Lines(true)
  const labelled = hasType(source, /^text\/event-stream$/)
  let first = true
  let size = 0
  let event = ""
  let data: string | undefined
  let id = resume.id

  const withoutMark = (line: string): string => {
    const marked = first && line.startsWith("\ufeff")
    first = false
    return marked ? line.slice(1) : line
  }

  /** Takes in a line that is not blank, and tells whether it can be one of an event stream. */
  const take = (line: string): boolean => {
    const colon = line.indexOf(":")
    if (colon === 0) return true
    const name = colon < 0 ? line : line.slice(0, colon)
    const value = colon < 0 ? "" : line.slice(colon + (line.charCodeAt(colon + 1) === 32 ? 2 : 1))
    if (name === "data") data = data === undefined ? value : `${data}\n${value}`
    else if (name === "event") event = value
    else if (name === "id") id = value.includes("\0") ? id : value
    else if (name === "retry") resume.retry = /^\d+$/.test(value) ? Number(value) : resume.retry
    // The standard skips an unknown field. Without the content type, it is the sign of some other format.
    else return labelled
    return true
  }
  const foreign = (line: string): CallError =>
    undecodable(source, line, "the body is not a stream of server-sent events")

  const finish = (): RawEvent => {
    const raw = { event: event || "message", id: id || undefined, data }
    event = ""
    data = undefined
    size = 0
    return raw
  }
  const hasData = (raw: RawEvent): raw is DataEvent => raw.data !== undefined

  const atEnd = (events: Array<DataEvent>): Stop => {
    const line = lines.rest()
    if (typeof line !== "string") return cutOff(source, "inside an event")
    const text = withoutMark(line)
    // A line such as `dat` means that the stream was cut, not that it has another format.
    if (text !== "" && !take(text) && !fieldNames.some((name) => name.startsWith(text))) return foreign(line)
    const raw = finish()
    if (end?.is(raw)) return ((resume.ended = true), "ended")
    if (deliverLast && hasData(raw) && !isCut(raw.data)) {
      // An id on the last line may itself be cut.
      if (!text.startsWith("id")) resume.id = raw.id
      events.push(raw)
    } else if (hasData(raw) || (text !== "" && !text.startsWith(":")) || raw.event !== "message") {
      return cutOff(source, "inside an event")
    }
    return end === undefined ? undefined : cutOff(source, `before ${end.name}`)
  }

  return (chunk, events) => {
    if (chunk === undefined) return atEnd(events)
    const mayOverflow = size + lines.pending + chunk.length > limit
    const found = lines.feed(chunk)
    // Where all of it fits, only the event that goes on in the next chunk needs counting.
    const countFrom = mayOverflow ? 0 : found.lastIndexOf("") + 1
    for (let index = 0; index < found.length; index++) {
      const line = found[index]!
      const grown = index < countFrom ? size : size + bytesOf(line).length
      if (grown > limit) return tooLarge(source, limit)
      if (typeof line !== "string") return undecodable(source, line, "an event cannot be read as UTF-8 text")
      const text = withoutMark(line)
      if (text === "") {
        const raw = finish()
        resume.id = raw.id
        if (end?.is(raw)) return ((resume.ended = true), "ended")
        if (hasData(raw)) events.push(raw)
      } else {
        // Comments do not add up to the limit.
        if (!text.startsWith(":")) size = grown
        if (!take(text)) return foreign(line)
      }
    }
    return size + lines.pending > limit ? tooLarge(source, limit) : undefined
  }
}

/** The items that `itemOf` makes of a response's events that have data, up to the event that ends it. */
export const eventsOf = <A>(
  source: EventResponse,
  rules: EventRules,
  itemOf: ItemOf<DataEvent, A>
): Stream.Stream<A, CallError> =>
  Stream.suspend(() => {
    if (source.response.status === 204) return (markEnded(source), Stream.empty)
    return split(source, splitter(source, rules, resumeStates.get(source.request) ?? {}), (raw) => {
      const item = itemOf(raw)
      if (isSettled(item) && item._tag === "Right") return item
      return Effect.tapError(item, () => Effect.sync(() => rewindTo(source, raw.id)))
    })
  })

/** Writes an event, for a stub. Throws `Invalid`. */
export const writeEvent = (event: string, id: string | undefined, data: Uint8Array): Uint8Array => {
  const text = textOf(data)
  if (typeof text !== "string") throw new Invalid("the data of an event must be UTF-8 text")
  if (/[\r\n\0]/.test(event + (id ?? "")) || text.includes("\r")) {
    throw new Invalid("an event cannot have a line break in its name or id, or a carriage return in its data")
  }
  const head = (event === "message" ? "" : `event: ${event}\n`) + (id === undefined ? "" : `id: ${id}\n`)
  return utf8(`${head}data: ${text.replaceAll("\n", "\ndata: ")}\n\n`)
}
