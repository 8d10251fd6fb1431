/** The loop behind `EventStream.listen`: it reads one connection, waits, and opens the next with `Last-Event-ID`. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Stream from "effect/Stream"
import type { StreamOptions } from "../../client/options.js"
import { SameUser } from "../../client/sameUser.js"
import { type Opened, valuesOf } from "../../client/stream.js"
import type { GivenClient } from "../../client/wrapped.js"
import { type ApiError, type CallError, LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { askedWait, type Faults, isTransient, unavailable } from "../../core/transient.js"
import { type CustomSpec, unseal } from "../../endpoint/codec.js"
import { definitionOf } from "../../endpoint/definition.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { Backoff, longestAskedWait } from "../../internal/backoff.js"
import { demand, optionalSchedule, optionalString } from "../../internal/options.js"
import { utf8 } from "../../protocol/bytes.js"
import { describe } from "../../protocol/invalid.js"
import { type ResumeState, resumeStates } from "./rawEvents.js"
import { sseType } from "./sse.js"

/** The options of a stream that reconnects. `retry` and `totalTimeout` apply to each connection. */
export interface ListenOptions extends StreamOptions {
  /**
   * The delays before reconnecting, from the start again after each healthy connection. Its input is the error, or
   * `undefined` after a clean close. Default: the server's `retry:` or 1 s, doubling, jittered, up to 30 s, for ever.
   */
  readonly reconnect?: Schedule.Schedule<unknown, LoadingError | ApiError | undefined> | undefined
  /** Resumes after this event, as one saved by an earlier run. */
  readonly lastEventId?: string | undefined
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
const checkListen = (endpoint: Any, { lastEventId, reconnect }: ListenOptions): void => {
  const success = unseal<CustomSpec | undefined>(Object(definitionOf(endpoint).options.success))
  demand(success?.accept === sseType, "success", "must be EventStream.sse, since only server-sent events can resume")
  optionalSchedule("reconnect", reconnect)
  optionalString("lastEventId", lastEventId)
}

const outdated = (request: Request): LoadingError =>
  new LoadingError({ reason: "Transport", request, detail: "the stream was cut, and retried from an earlier event" })

/** The events of one endpoint over as many connections as it takes. It holds state, so it is run once. */
export const reconnecting = (
  client: GivenClient,
  endpoint: Any,
  input: AnyInput | undefined,
  options: ListenOptions
): Stream.Stream<unknown, CallError> => {
  try {
    checkListen(endpoint, options)
  } catch (thrown) {
    const request = { method: endpoint.method, url: endpoint.path }
    return Stream.fail(new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) }))
  }
  const { lastEventId, reconnect, ...callOptions } = options
  const resume: ResumeState = { id: lastEventId }
  let first: Request | undefined
  let openedAt = Infinity
  let delivered = false
  let failure: LoadingError | ApiError | undefined
  let backoff: Backoff<typeof failure> | undefined

  const user = new SameUser()
  const mayResend = (): boolean => first?.call.mayResend(first) === true

  const read = (opened: Opened): Stream.Stream<unknown, CallError> =>
    Stream.unwrap(
      Effect.gen(function* () {
        yield* user.confirm(opened.request.call)
        first ??= opened.request
        openedAt = yield* Clock.currentTimeMillis
        resumeStates.set(opened.request, resume)
        return Stream.map(valuesOf(opened), (value) => ((delivered = true), value))
      })
    )

  const connect = Effect.map(user.check, () => {
    // A header holds bytes, and the standard asks for the id's in UTF-8.
    const id = resume.id && Array.from(utf8(resume.id), (byte) => String.fromCharCode(byte)).join("")
    const headers = id ? { ...callOptions.headers, "last-event-id": id } : callOptions.headers
    const idempotencyKey = first?.headers["idempotency-key"] ?? callOptions.idempotencyKey
    const sentId = resume.id
    // A wrapper of `stream` that retries sends this id again, and the server would repeat the events since then.
    return client.stream({ endpoint, input, options: { ...callOptions, headers, idempotencyKey } }, (opened) =>
      resume.id === sentId ? read(opened) : Stream.fail(outdated(opened.request))
    )
  })

  const connection = Stream.catchAll(Stream.unwrap(connect), (error) =>
    isTransient(error, transient) && mayResend() ? ((failure = error), Stream.empty) : Stream.fail(error)
  )

  const pause: Effect.Effect<void, Option.Option<CallError>> = Effect.gen(function* () {
    if (resume.ended || !mayResend()) return yield* Effect.fail(Option.none())
    const now = yield* Clock.currentTimeMillis
    if (delivered || now - openedAt >= healthyAfter) backoff = undefined
    const asked = Math.min(Math.max(resume.retry ?? 0, askedWait(failure)), longestAskedWait)
    const delay = yield* (backoff ??= new Backoff(reconnect ?? defaultSchedule(resume.retry))).next(failure, asked)
    if (delay === undefined) return yield* Effect.fail(Option.fromNullable(failure))
    openedAt = Infinity
    delivered = false
    failure = undefined
    yield* Effect.sleep(delay)
  })

  return Stream.flatMap(Stream.concat(Stream.void, Stream.repeatEffectOption(pause)), () => connection)
}
