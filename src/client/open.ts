/**
 * A tag's `open`. It runs the service's `stream`, wrapped or not, as far as the headers, and hands over the rest.
 *
 * If a wrapper retries, the headers are those of the first success. A service that was written by hand has no headers
 * to give, so there `open` is a defect.
 */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type CallError, LoadingError } from "../core/errors.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import type { StreamOptions } from "./options.js"
import { Inside, Pending, type Response, type Service, withSetCookies } from "./service.js"
import { type Opened, valuesOf } from "./stream.js"

/** A response whose body is still coming. */
export interface OpenResponse<out Item, out E = never> extends Pick<Response<unknown>, "status" | "headers" | "url"> {
  /** Each `Set-Cookie` line. Never printed. */
  readonly setCookies: ReadonlyArray<string>
  /** The trailers, by lower-case name. It is empty until `items` has ended. */
  readonly trailers?: Response<unknown>["trailers"]
  /** What `stream` would give. Run it once, before the Scope closes. */
  readonly items: Stream.Stream<Item, CallError<E>>
}

const noResponse =
  "`open` needs a real response: use a client that `layer` built, and let a wrapper of `stream` call it"

export const openThrough = (
  service: Service,
  endpoint: Any,
  input: AnyInput | undefined,
  options: StreamOptions = {}
): Effect.Effect<OpenResponse<unknown, unknown>, CallError, Scope.Scope> =>
  Effect.gen(function* () {
    if (!(Inside in service)) return yield* Effect.dieMessage(noResponse)
    const head = yield* Deferred.make<Opened, CallError>()
    const read: Pending["read"] = (opened) => Stream.unwrap(Effect.as(Deferred.succeed(head, opened), valuesOf(opened)))
    const pending: Pending = {
      client: service[Inside].client,
      endpoint,
      options,
      extras: { awaitsHeaders: true },
      onArrival() {},
      read
    }
    const stream = service.stream(endpoint, input, options)
    const pull = yield* Stream.toPull(Stream.mapInputContext(stream, Context.add(Pending, pending)<never>))
    // The first pull sends the request. It gets a fiber of its own, since the first item may come long after the headers.
    const first = yield* pull.pipe(
      Effect.tapError((error) => (Option.isSome(error) ? Deferred.fail(head, error.value) : Effect.void)),
      Effect.onExit((exit) =>
        exit._tag === "Failure" && exit.cause._tag !== "Fail"
          ? Deferred.failCause(head, Cause.stripFailures(exit.cause))
          : Deferred.die(head, new Error(noResponse))
      ),
      Effect.interruptible,
      Effect.forkScoped
    )
    const { request, response } = yield* head
    let next = Fiber.join(first)
    let later = pull
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        const detail = "the Scope of `open` closed before its items were read"
        next = later = Effect.suspend(() =>
          Effect.fail(Option.some(new LoadingError({ reason: "Cancelled", request, detail })))
        )
      })
    )
    const items = Stream.repeatEffectChunkOption(Effect.suspend(() => Effect.tap(next, () => void (next = later))))
    const url = request.call.callSecrets.withoutCredentials(response.url)
    const { headers, status, trailers } = response
    return withSetCookies({ status, headers, trailers, url, items }, response.setCookies)
  })
