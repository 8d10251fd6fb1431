/** The decoder of a GraphQL subscription over server-sent events. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { valuesOf } from "../../client/stream.js"
import type { Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import { type CustomSpec, type JsonSpec, seal } from "../../endpoint/codec.js"
import { makeReader } from "../../endpoint/decode.js"
import type { Reader } from "../../endpoint/reader.js"
import type { Any } from "../../endpoint/types.js"
import { concat, noBytes, utf8 } from "../../protocol/bytes.js"
import { dataCodec, eventLimit, hasType, listSpec } from "../events/format.js"
import { type DataEvent, type EventRules, eventsOf, writeEvent } from "../events/rawEvents.js"
import { markEnded } from "../events/resumeState.js"
import { skipped } from "../events/split.js"
import { sseType } from "../events/sse.js"

const end: EventRules["end"] = { name: "its `complete` event", is: ({ event }) => event === "complete" }

const withBody = (response: Response, body: Uint8Array): Response => ({ ...response, stream: undefined, body })

/** Under a failing status a server may still write its errors as an event. */
const unwrapped = (request: Request, response: Response): Effect.Effect<Response> =>
  hasType({ response }, /^text\/event-stream$/)
    ? eventsOf<DataEvent>(
        { chunks: Stream.succeed(response.body), request, response },
        { limit: Infinity, end },
        Either.right
      ).pipe(
        Stream.runHead,
        Effect.flatMap(Option.map(({ data }) => withBody(response, utf8(data)))),
        Effect.orElseSucceed(() => response)
      )
    : Effect.succeed(response)

/** GraphQL over SSE, one connection a subscription. Each result is read as the response of `single` would be. */
export const subscriptionSpec = (
  single: Any,
  result: JsonSpec,
  maxEventBytes: number | undefined
): CustomSpec & { readonly subscription: true } => {
  const spec = listSpec(sseType, () => {
    const limit = eventLimit(maxEventBytes)
    const reader = makeReader(single)
    const { encode } = dataCodec(seal(result))
    return {
      read: (source) =>
        // A server that refuses the operation may answer as it would a query.
        hasType(source, /json$/)
          ? Stream.tap(valuesOf({ ...source, reader }), () => Effect.sync(() => markEnded(source)))
          : eventsOf(source, { limit, end }, ({ data, event }) =>
              event === "next" || event === "message"
                ? reader.decode(source.request, withBody(source.response, utf8(data)))
                : Either.right(skipped)
            ),
      write: (items) =>
        Effect.map(
          Effect.forEach(items, (item) => encode(item)),
          (results) =>
            concat([
              ...results.map((result) => writeEvent("next", undefined, result)),
              writeEvent("complete", undefined, noBytes)
            ])
        )
    }
  })
  return {
    ...spec,
    subscription: true,
    adapt: (reader, readerOf) => {
      const fail: Reader["fail"] = (request, response) =>
        Effect.flatMap(unwrapped(request, response), (plain) => reader.fail(request, plain))
      return spec.adapt!({ ...reader, fail }, readerOf)
    }
  }
}
