/** The format of `EventStream.sse`: it picks the schema for each event by its name, and decodes the data. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import type { CallError } from "../../core/errors.js"
import { Spec } from "../../endpoint/codec.js"
import { andThen, branch, guarded, isSchema } from "../../endpoint/schema.js"
import { optionalString } from "../../internal/options.js"
import { concat, utf8 } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { failuresOf } from "./failures.js"
import { badData, type DataCodec, dataCodec, type EventResponse, type ListFormat } from "./format.js"
import { eventsOrJson } from "./jsonInstead.js"
import { bytesOf, type Data } from "./lines.js"
import { eventsOf, writeEvent } from "./rawEvents.js"
import { markEnded } from "./resumeState.js"
import { skipped } from "./split.js"

/** The media type of server-sent events. */
export const sseType = "text/event-stream"

const isData = (value: unknown): boolean =>
  // A record with an event named "ast" must not be taken for a schema.
  Spec in Object(value) || (isSchema(value) && typeof value.ast?._tag === "string" && !isSchema(value.ast))

/** The codec for each event name, or `undefined` for a name to skip. */
const codecsOf = (data: unknown): ((event: string) => DataCodec | undefined) => {
  if (isData(data)) {
    const codec = dataCodec(data)
    return () => codec
  }
  const named = Object.entries(Object(data) as object)
  if (named.length === 0 || !named.every(([, one]) => isData(one))) {
    throw new Invalid("must be a schema, a Decoder, or a record of them by event name")
  }
  const codecs = new Map(named.map(([name, one]) => [name, dataCodec(one)]))
  return (event) => codecs.get(event)
}

const skip = (): Effect.Effect<typeof skipped> => Either.right(skipped)

interface Item {
  readonly event: string
  readonly id?: string | undefined
  readonly data: unknown
}

export interface SseRules {
  /** The data that marks the end, such as `"[DONE]"`. A stream that stops before it has failed. Default: none. */
  readonly until?: string | undefined
  /** Delivers a last event that has no blank line after it, where the body ends cleanly. Default: false. */
  readonly deliverLast?: boolean | undefined
  /** Also asks for plain JSON, and gives such a response as one `message` event, as MCP needs. Default: false. */
  readonly acceptJson?: boolean | undefined
}

/** Server-sent events as `{ event, id, data }`. Throws `Invalid`. */
export const sseFormat = (data: unknown, limit: number, options: SseRules = {}): ListFormat => {
  const { acceptJson, deliverLast, until } = options
  optionalString("until", until)
  const codecFor = codecsOf(data)
  const end = until === undefined ? undefined : { name: until, is: (raw: { data: unknown }) => raw.data === until }
  const writeOne = (item: Item): Effect.Effect<Uint8Array, Invalid> =>
    Effect.flatMap(
      codecFor(item.event)?.encode(item.data) ?? Either.left(new Invalid(`no event is named ${item.event}`)),
      (bytes) => guarded(() => Either.right(writeEvent(item.event, item.id, bytes)))
    )
  return {
    read: (source, reader) =>
      Stream.suspend(() => {
        const failures = failuresOf(source, reader)
        let index = 0
        const itemOf = (data: Data, event: string, id?: string): Effect.Effect<Item | typeof skipped, CallError> => {
          const codec = codecFor(event)
          if (codec === undefined) return andThen(failures.inSkipped(data, event), skip)
          return branch<unknown, Invalid, Item | typeof skipped, CallError>(
            codec.decode(source, data),
            // Servers send an event with empty data to give an id, or to keep the connection open.
            (error) =>
              andThen(failures.inUndecoded(data, event), () =>
                bytesOf(data).every((byte) => byte <= 32)
                  ? skip()
                  : Effect.fail(badData(source, data, error, [index, "data"]))
              ),
            (value) => {
              index++
              const item = Either.right(id === undefined ? { event, data: value } : { event, id, data: value })
              return failures.inItem ? andThen(failures.inItem(data), () => item) : item
            }
          )
        }
        const events = (from: EventResponse): Stream.Stream<Item, CallError> =>
          eventsOf<Item>(from, { limit, end, deliverLast }, (raw) => itemOf(raw.data, raw.event, raw.id))
        const whole = (body: Uint8Array): Stream.Stream<Item, CallError> =>
          acceptJson
            ? Stream.fromEffect(itemOf(body, "message")).pipe(
                Stream.tap(() => Effect.sync(() => markEnded(source))),
                Stream.filter((item) => item !== skipped)
              )
            : Stream.unwrap(Effect.as(failures.inUndecoded(body), events({ ...source, chunks: Stream.succeed(body) })))
        return eventsOrJson(source, limit, events, whole)
      }),
    write: (items) =>
      Effect.map(Effect.forEach(items, writeOne), (events) =>
        concat(until === undefined ? events : [...events, writeEvent("message", undefined, utf8(until))])
      )
  }
}
