/**
 * Parses and writes server-sent events, with their data still as text. It also notes the id and the retry time that a
 * reconnect needs.
 */
import * as Stream from "effect/Stream"
import { createParser, type EventSourceMessage } from "eventsource-parser"
import type { CallError } from "../../core/errors.js"
import { utf8 } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { isCut } from "./failures.js"
import { cutOff, type EventResponse, hasType, split, tooLarge, undecodable } from "./format.js"
import { Lines } from "./lines.js"
import { markEnded, type ResumeState, resumeStates } from "./resumeState.js"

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

const strict = /* @__PURE__ */ new TextDecoder("utf-8", { fatal: true, ignoreBOM: true })

const textOf = (line: Uint8Array): string | undefined => {
  try {
    return strict.decode(line)
  } catch {
    return undefined
  }
}

/**
 * Splits the bytes into lines before the parser sees them. If the parser split them, it would hold back an event that
 * ends in a CR until more data came, and its size limit would miss an event that arrives in one chunk.
 */
const splitter = (
  source: EventResponse,
  { deliverLast, end, limit }: EventRules,
  resume: ResumeState
): ((chunk: Uint8Array | undefined) => Generator<RawEvent, CallError | void>) => {
  const lines = new Lines(true)
  const labelled = hasType(source, /^text\/event-stream$/)
  let message: EventSourceMessage
  let foreign = false
  let first = true
  let hasData = false
  let size = 0
  const parser = createParser({
    onEvent: (parsed) => (message = parsed),
    onRetry: (millis) => (resume.retry = millis),
    // The standard skips an unknown field. Without the content type, it is the sign of some other format.
    onError: ({ type }) => (foreign ||= type === "unknown-field" && !labelled)
  })

  const take = (line: Uint8Array, text: string): CallError | undefined => {
    if (!text.startsWith(":")) size += line.length
    hasData ||= text === "data" || text.startsWith("data:")
    parser.feed(`${text}\n`)
    return foreign ? undecodable(source, line, "the body is not a stream of server-sent events") : undefined
  }
  const withoutMark = (text: string | undefined): string | undefined => {
    const marked = first && text?.startsWith("\ufeff")
    first = false
    return marked ? text!.slice(1) : text
  }
  const finish = (): RawEvent => {
    // The parser reports only events with data, but an id counts without any.
    parser.feed(hasData ? "\n" : "data\n\n")
    const { data, event = "message", id = resume.id } = message
    const raw = { event, id: id || undefined, data: hasData ? data : undefined }
    hasData = false
    size = 0
    return raw
  }

  function* atEnd(): Generator<RawEvent, CallError | undefined> {
    const line = lines.rest()
    const text = withoutMark(textOf(line))
    const error = text ? take(line, text) : undefined
    // A line such as `dat` means that the stream was cut, not that it has another format.
    if (error !== undefined && !["data", "event", "id", "retry"].some((name) => name.startsWith(text!))) return error
    const partial = hasData || text === undefined || (text !== "" && !text.startsWith(":"))
    const raw = finish()
    if (text !== undefined && end?.is(raw)) return void (resume.ended = true)
    if (deliverLast && text !== undefined && raw.data !== undefined && !isCut(utf8(raw.data))) {
      // An id on the last line may itself be cut.
      if (!text.startsWith("id")) resume.id = raw.id
      yield raw
    } else if (partial || raw.event !== "message") return cutOff(source, "inside an event")
    return end === undefined ? undefined : cutOff(source, `before ${end.name}`)
  }

  return function* (chunk) {
    if (chunk === undefined) return yield* atEnd()
    for (const line of lines.feed(chunk)) {
      if (size + line.length > limit) return tooLarge(source, limit)
      const text = withoutMark(textOf(line))
      if (text === undefined) return undecodable(source, line, "an event cannot be read as UTF-8 text")
      if (text === "") {
        const raw = finish()
        resume.id = raw.id
        yield raw
      } else {
        const error = take(line, text)
        if (error !== undefined) return error
      }
    }
    return size + lines.pending > limit ? tooLarge(source, limit) : undefined
  }
}

/** The events of a response that have data, up to the one that ends it. */
export const rawEventsOf = (
  source: EventResponse,
  rules: EventRules
): Stream.Stream<RawEvent & { readonly data: string }, CallError> =>
  Stream.suspend(() => {
    const resume = resumeStates.get(source.request) ?? {}
    if (source.response.status === 204) return (markEnded(source), Stream.empty)
    return split(source, splitter(source, rules, resume)).pipe(
      Stream.takeWhile((raw) => !(resume.ended = rules.end?.is(raw))),
      Stream.filter((raw): raw is RawEvent & { readonly data: string } => raw.data !== undefined)
    )
  })

/** Writes an event, for a stub. Throws `Invalid`. */
export const writeEvent = (event: string, id: string | undefined, data: Uint8Array): Uint8Array => {
  const text = strict.decode(data)
  if (/[\r\n\0]/.test(event + (id ?? "")) || text.includes("\r")) {
    throw new Invalid("an event cannot have a line break in its name or id, or a carriage return in its data")
  }
  const head = (event === "message" ? "" : `event: ${event}\n`) + (id === undefined ? "" : `id: ${id}\n`)
  return utf8(`${head}data: ${text.replaceAll("\n", "\ndata: ")}\n\n`)
}
