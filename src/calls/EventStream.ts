/**
 * Server-sent events and newline-delimited JSON. `sse` and `ndjson` are decoders for an endpoint's `success`, and
 * `listen` reconnects. The parts are in `events/`:
 *
 * - `lines.ts` cuts bytes into lines, and `rawEvents.ts` makes server-sent events of them.
 * - `split.ts` runs a parser over the chunks of a body, and decodes what it finds.
 * - `sse.ts` and `ndjson.ts` are the two formats, and `format.ts` turns a format into a decoder.
 * - `failures.ts` finds the failures that a server reports among the items.
 * - `reconnect.ts` resumes a stream over a new connection.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Arguments, Client } from "../client/ApiClient.js"
import { clientOf } from "../client/wrapped.js"
import type { CallError } from "../core/errors.js"
import { type Decoder, seal } from "../endpoint/codec.js"
import type { AnySchema } from "../endpoint/schema.js"
import type { AnyInput, Endpoint } from "../endpoint/types.js"
import { dataCodec, eventLimit, listSpec } from "./events/format.js"
import { ndjsonFormat, ndjsonType } from "./events/ndjson.js"
import { type ListenOptions, reconnecting } from "./events/reconnect.js"
import { sseFormat, type SseRules, sseType } from "./events/sse.js"

export type { ListenOptions } from "./events/reconnect.js"

/** A server-sent event. */
export interface Event<out A, out Name extends string = string> {
  /** Its name: `"message"` where the server gave none. */
  readonly event: Name
  /** The latest id that the server has sent, with this event or before it. */
  readonly id?: string
  readonly data: A
}

/** The options of a format. */
export interface Options {
  /** The most bytes of one event or line. Past it the stream fails with `TooLarge`. Default: 8 MiB. */
  readonly maxEventBytes?: number | undefined
}

/** The options of server-sent events. */
export interface SseOptions extends Options, SseRules {}

/** A schema for JSON, or a `Decoder` such as `Decoder.text`. */
type Data<A = unknown, R = unknown> = AnySchema<A, unknown, R> | Decoder<A, R>

type ValueOf<D> = D extends AnySchema ? D["Type"] : D extends Decoder<infer A, unknown> ? A : never
type NeedsOf<D> = D extends AnySchema ? D["Context"] : D extends Decoder<unknown, infer R> ? R : never

type EventsOf<D> = D extends Data
  ? Event<ValueOf<D>>
  : { [Name in keyof D & string]: Event<ValueOf<D[Name]>, Name> }[keyof D & string]

/**
 * Server-sent events, as an endpoint's `success`. Give one schema or `Decoder` for the data of every event, or a record
 * of them by event name, which gives a union and skips all other names.
 *
 * @example
 * ```ts
 * import { Schema, Stream } from "effect"
 * import { ApiClient, Endpoint, EventStream } from "effect-networking"
 *
 * class Assistant extends ApiClient.Tag("Assistant")<Assistant>() {}
 * const chat = Endpoint.post("/chat", {
 *   body: Schema.Struct({ prompt: Schema.String }),
 *   success: EventStream.sse(Schema.Struct({ delta: Schema.String }), { until: "[DONE]" })
 * })
 *
 * const words = Assistant.stream(chat, { body: { prompt: "Hello" } }).pipe(
 *   Stream.map((event) => event.data.delta)
 * )
 * ```
 */
export const sse = <D extends Data | Readonly<Record<string, Data>>>(
  data: D,
  options?: SseOptions
): Decoder<ReadonlyArray<EventsOf<D>>, NeedsOf<D extends Data ? D : D[keyof D]>> =>
  seal(
    listSpec(options?.acceptJson ? `application/json, ${sseType}` : sseType, () =>
      sseFormat(data, eventLimit(options?.maxEventBytes), options)
    )
  )

/**
 * Newline-delimited JSON, as an endpoint's `success`: one value a line, by a schema or a `Decoder`.
 *
 * @example
 * ```ts
 * import { Console, Schema, Stream } from "effect"
 * import { ApiClient, Endpoint, EventStream } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const exportAll = Endpoint.get("/export", {
 *   success: EventStream.ndjson(Schema.Struct({ title: Schema.String }))
 * })
 *
 * const print = Stream.runForEach(Movies.stream(exportAll), ({ title }) => Console.log(title))
 * ```
 */
export const ndjson = <D extends Data>(line: D, options?: Options): Decoder<ReadonlyArray<ValueOf<D>>, NeedsOf<D>> =>
  seal(listSpec(ndjsonType, () => ndjsonFormat(dataCodec(line), eventLimit(options?.maxEventBytes))))

/**
 * Streams an endpoint, and reconnects with a fresh token when the connection ends. Server-sent events go on from
 * `Last-Event-ID`, and NDJSON from the input that `resume` gives. It stops at the end marker, a 204 or a 4xx, and never
 * resends a request that is not idempotent.
 *
 * @example
 * ```ts
 * import { Console, Schema, Stream } from "effect"
 * import { ApiClient, Endpoint, EventStream } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const ratings = Endpoint.get("/ratings", {
 *   success: EventStream.sse(Schema.Struct({ stars: Schema.Int }))
 * })
 *
 * const print = EventStream.listen(Movies, ratings).pipe(
 *   Stream.runForEach((event) => Console.log(event.data.stars))
 * )
 * ```
 */
export const listen = <Input, A, E, R, Needs = never>(
  client: Client<Needs>,
  endpoint: Endpoint<Input, ReadonlyArray<A>, E, R>,
  ...[input, options]: Arguments<NoInfer<Input>, ListenOptions<NoInfer<Input>, NoInfer<A>, NoInfer<E>>>
): Stream.Stream<A, CallError<E>, Needs | R> =>
  // The code below is untyped. The endpoint's schemas ensure the types of this cast.
  Stream.unwrap(
    Effect.map(clientOf(client), (given) =>
      reconnecting(given, endpoint, input as AnyInput, (options ?? {}) as ListenOptions<AnyInput>)
    )
  ) as Stream.Stream<A, CallError<E>>
