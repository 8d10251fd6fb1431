/** The format of `EventStream.sse`: it picks the schema for each event by its name, and decodes the data. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Stream from "effect/Stream"
import { Spec } from "../../endpoint/codec.js"
import { guarded, isSchema } from "../../endpoint/schema.js"
import { optionalString } from "../../internal/options.js"
import { concat, utf8 } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { type DataCodec, dataCodec, type ListFormat } from "./format.js"
import { rawEventsOf, writeEvent } from "./rawEvents.js"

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

interface Item {
  readonly event: string
  readonly id?: string | undefined
  readonly data: unknown
}

/** Server-sent events as `{ event, id, data }`. Throws `Invalid`. */
export const sseFormat = (data: unknown, limit: number, until: string | undefined): ListFormat => {
  optionalString("until", until)
  const codecFor = codecsOf(data)
  const end = until === undefined ? undefined : { name: until, is: (raw: { data: unknown }) => raw.data === until }
  const writeOne = (item: Item): Effect.Effect<Uint8Array, Invalid> =>
    Effect.flatMap(
      codecFor(item.event)?.encode(item.data) ?? Either.left(new Invalid(`no event is named ${item.event}`)),
      (bytes) => guarded(() => Either.right(writeEvent(item.event, item.id, bytes)))
    )
  return {
    read: (source) =>
      Stream.suspend(() => {
        let index = 0
        return rawEventsOf(source, { limit, end }).pipe(
          Stream.filter(({ event }) => codecFor(event) !== undefined),
          Stream.mapEffect(({ data: text, event, id }) =>
            Effect.map(codecFor(event)!.decode(source, utf8(text), [index++, "data"]), (value): Item =>
              id === undefined ? { event, data: value } : { event, id, data: value }
            )
          )
        )
      }),
    write: (items) =>
      Effect.map(Effect.forEach(items, writeOne), (events) =>
        concat(until === undefined ? events : [...events, writeEvent("message", undefined, utf8(until))])
      )
  }
}
