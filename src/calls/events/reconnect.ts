/** The loop behind `EventStream.listen`: it reads one connection, waits, and opens the next with `Last-Event-ID`. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type { InnerRequest } from "../../client/innerClient.js"
import type { StreamOptions } from "../../client/options.js"
import { SameUser } from "../../client/sameUser.js"
import { type Opened, valuesOf } from "../../client/stream.js"
import type { GivenClient } from "../../client/wrapped.js"
import { type ApiError, type CallError, LoadingError, type UnauthorizedError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { askedWait, type Faults, isTransient, unavailable } from "../../core/transient.js"
import { type CustomSpec, unseal } from "../../endpoint/codec.js"
import { bodyOf, definitionOf } from "../../endpoint/definition.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { Backoff, longestAskedWait } from "../../internal/backoff.js"
import { demand, optionalFunction, optionalSchedule, optionalString } from "../../internal/options.js"
import { uuid } from "../../internal/uuid.js"
import { utf8 } from "../../protocol/bytes.js"
import { describe } from "../../protocol/invalid.js"
import { ndjsonType } from "./ndjson.js"
import { type ResumeState, resumeStates } from "./resumeState.js"
import { sseType } from "./sse.js"

/** The options of a stream that reconnects. `retry` and `totalTimeout` apply to each connection. */
export interface ListenOptions<out Input = never, in A = unknown, in E = unknown> extends StreamOptions {
  /**
   * The delays before reconnecting, from the start again after each healthy connection. Its input is the error, or
   * `undefined` after a clean close. Default: the server's `retry:` or 1 s, doubling, jittered, up to 30 s, for ever.
   */
  readonly reconnect?: Schedule.Schedule<unknown, LoadingError | ApiError | undefined> | undefined
  /** Resumes after this event, as one saved by an earlier run. */
  readonly lastEventId?: string | undefined
  /**
   * The input that asks for what follows an item, or `undefined` where the item does not move the position. The next
   * connection uses the latest one. NDJSON needs it.
   *
   * @example
   * ```ts
   * import { Schema } from "effect"
   * import { ApiClient, Endpoint, EventStream } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   * const getChanges = Endpoint.get("/changes", {
   *   query: Schema.Struct({ since: Schema.Int }),
   *   success: EventStream.ndjson(Schema.Struct({ seq: Schema.Int }))
   * })
   *
   * const changes = EventStream.listen(Movies, getChanges, { query: { since: 0 } }, {
   *   resume: (change) => ({ query: { since: change.seq } })
   * })
   * ```
   */
  readonly resume?: ((item: A) => Input | undefined) | undefined
  /**
   * More failures to reconnect after, those of the first connection too.
   *
   * @example
   * ```ts
   * import { Schema } from "effect"
   * import { ApiClient, Endpoint, EventStream } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   * const ratings = Endpoint.get("/ratings", {
   *   success: EventStream.sse(Schema.Struct({ stars: Schema.Int }))
   * })
   *
   * const events = EventStream.listen(Movies, ratings, {}, {
   *   reconnectWhen: (error) => error._tag === "ApiError" && error.status === 429
   * })
   * ```
   */
  readonly reconnectWhen?: ((error: LoadingError | ApiError<E> | UnauthorizedError<E>) => boolean) | undefined
}

/** A connection that stays open this long is healthy, even with nothing to say. */
const healthyAfter = 10_000

const defaultSchedule = (retry: number = 1000): NonNullable<ListenOptions["reconnect"]> =>
  // The lower bound is there because doubling `retry: 0` would stay at 0.
  Schedule.exponential(Math.min(Math.max(retry, 100), 30_000)).pipe(
    Schedule.modifyDelay((_, delay) => Duration.min(delay, 25_000)),
    Schedule.jitteredWith({ min: 1, max: 1.2 })
  )

/** Any 4xx ends the stream, a 429 too. */
const transient: Faults = { ...unavailable, statuses: [] }

/** Throws `Invalid` with the name of a bad option. */
const checkListen = (endpoint: Any, options: ListenOptions<AnyInput>): void => {
  const accept = unseal<CustomSpec | undefined>(Object(definitionOf(endpoint).options.success))?.accept
  demand(accept === ndjsonType || accept?.endsWith(sseType) === true, "success", "must be EventStream.sse or ndjson")
  const canResume = accept !== ndjsonType || options.resume !== undefined
  demand(canResume, "success", "NDJSON has no event ids, so `listen` needs the option `resume` to know where to go on")
  optionalSchedule("reconnect", options.reconnect)
  optionalString("lastEventId", options.lastEventId)
  optionalFunction("resume", options.resume)
  optionalFunction("reconnectWhen", options.reconnectWhen)
}

/** Whether a request that has yet to be answered is safe to send again. A body that streams may be spent. */
const isRepeatable = (endpoint: Any): boolean =>
  endpoint.idempotent !== false && bodyOf(definitionOf(endpoint).options)?.kind !== "other"

const outdated = (request: Request): LoadingError =>
  new LoadingError({ reason: "Transport", request, detail: "the stream was cut, and retried from an earlier event" })

/** The events of one endpoint over as many connections as it takes. It holds state, so it is run once. */
export const reconnecting = (
  client: GivenClient,
  endpoint: Any,
  input: AnyInput | undefined,
  options: ListenOptions<AnyInput>
): Stream.Stream<unknown, CallError> => {
  try {
    checkListen(endpoint, options)
  } catch (thrown) {
    const request = { method: endpoint.method, url: endpoint.path }
    return Stream.fail(new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) }))
  }
  const { lastEventId, reconnect, reconnectWhen, resume: inputAfter, ...callOptions } = options
  const resume: ResumeState = { id: lastEventId }
  let first: Request | undefined
  let openedAt = Infinity
  let delivered = false
  let failure: LoadingError | ApiError | UnauthorizedError | undefined
  let backoff: Backoff<LoadingError | ApiError | undefined> | undefined
  let nextInput = input
  let idempotencyKey = callOptions.idempotencyKey
  /** The request of the present connection, once it is open. */
  let current: InnerRequest | undefined
  /** Whether the present connection follows a rejection, so that its token is a new one. */
  let justRenewed = false

  // A subscription renews its token only where `reconnectWhen` says so.
  const isGraphQL = "subscription" in unseal<object>(Object(definitionOf(endpoint).options.success))
  const user = new SameUser()
  const mayResend = (): boolean => (first === undefined ? isRepeatable(endpoint) : first.call.mayResend(first))

  const read = (opened: Opened): Stream.Stream<unknown, CallError> =>
    Stream.unwrap(
      Effect.gen(function* () {
        yield* user.confirm(opened.request.call)
        first ??= opened.request
        current = opened.request
        openedAt = yield* Clock.currentTimeMillis
        resumeStates.set(opened.request, resume)
        // The user's `resume` sees an item only when it is its turn.
        const values = inputAfter === undefined ? valuesOf(opened) : Stream.mapEffect(valuesOf(opened), Effect.succeed)
        return Stream.map(values, (value) => {
          delivered = true
          nextInput = inputAfter?.(value) ?? nextInput
          return value
        })
      })
    )

  const connect = Effect.gen(function* () {
    yield* user.check
    current = undefined
    // A header holds bytes, and the standard asks for the id's in UTF-8.
    const id = resume.id && Array.from(utf8(resume.id), (byte) => String.fromCharCode(byte)).join("")
    const headers = id ? { ...callOptions.headers, "last-event-id": id } : callOptions.headers
    if (endpoint.idempotent === "key") idempotencyKey ??= yield* uuid
    const sentId = resume.id
    const sentInput = nextInput
    // A wrapper of `stream` that retries sends this position again, and the server would repeat the events since then.
    return client.stream(
      { endpoint, input: sentInput, options: { ...callOptions, headers, idempotencyKey } },
      (opened) =>
        resume.id === sentId && nextInput === sentInput ? read(opened) : Stream.fail(outdated(opened.request))
    )
  })

  const wasHealthy = (now: number): boolean => delivered || now - openedAt >= healthyAfter

  const goesOnAfter = (error: NonNullable<typeof failure>, now: number): boolean => {
    if (error._tag !== "UnauthorizedError") {
      return mayResend() && ((first !== undefined && isTransient(error, transient)) || reconnectWhen?.(error) === true)
    }
    if (error.reason !== "Rejected") return false
    const chosen = reconnectWhen?.(error) === true
    // The auth stage has dealt with a rejection that came before the stream, and never sees one inside it.
    const renews = chosen || (!isGraphQL && (!justRenewed || wasHealthy(now)))
    const renewed = renews && current?.call.invalidateToken?.() === true
    return mayResend() && (renewed || chosen)
  }

  const connection = Stream.catchAll(Stream.unwrap(connect), (error) =>
    Stream.execute(
      Effect.flatMap(Clock.currentTimeMillis, (now) =>
        error._tag !== "DecodingError" && goesOnAfter(error, now)
          ? ((failure = error), Effect.void)
          : Effect.fail(error)
      )
    )
  )

  const pause: Effect.Effect<void, Option.Option<CallError>> = Effect.gen(function* () {
    if (resume.ended || (first ?? failure) === undefined || !mayResend()) return yield* Effect.fail(Option.none())
    const now = yield* Clock.currentTimeMillis
    if (wasHealthy(now)) backoff = undefined
    const asked = Math.min(Math.max(resume.retry ?? 0, askedWait(failure)), longestAskedWait)
    backoff ??= new Backoff(reconnect ?? defaultSchedule(resume.retry))
    const delay = yield* backoff.next(failure?._tag === "UnauthorizedError" ? undefined : failure, asked)
    if (delay === undefined) return yield* Effect.fail(Option.fromNullable(failure))
    openedAt = Infinity
    delivered = false
    justRenewed = failure?._tag === "UnauthorizedError"
    failure = undefined
    yield* Effect.sleep(delay)
  })

  return Stream.flatMap(Stream.concat(Stream.void, Stream.repeatEffectOption(pause)), () => connection)
}
