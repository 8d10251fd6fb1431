/**
 * The three methods of a client, on top of its `InnerClient`. Pages, events and downloads go through them where a user has
 * wrapped them. A wrapper may drop the options that it does not know, so what those calls need travels in the context.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import type { CallError } from "../core/errors.js"
import type { CacheOutcome, Timings } from "../core/response.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import { contextOf, withFiber } from "../internal/fiber.js"
import { type HeaderRecord, isPortable } from "../protocol/headers.js"
import type { CallExtras, Finish, InnerClient } from "./innerClient.js"
import type { CallOptions, StreamOptions } from "./options.js"
import { open, type Opened, valuesOf } from "./stream.js"

/** A decoded value, with what came around it. */
export interface Response<out A> {
  readonly value: A
  readonly status: number
  /** By lower-case name. */
  readonly headers: HeaderRecord
  /** The headers that came after the body, on `NodeTransport` and in gRPC. Absent or empty where there were none. */
  readonly trailers?: HeaderRecord | undefined
  /** The URL that answered, after redirects, without the client's credentials. */
  readonly url: string
  /** Of the last exchange. Present on `NodeTransport`. */
  readonly timings: Timings | undefined
  /** What `HttpCache` did. `undefined` where it had no say. */
  readonly cache: CacheOutcome | undefined
  /** Each `Set-Cookie` line. A client always gives it, but it is not printed or spread. A browser shows none. */
  readonly setCookies?: ReadonlyArray<string> | undefined
}

/** A getter that is not enumerable, so that no printer shows the cookies. */
export const withSetCookies = <A extends object>(
  target: A,
  lines: ReadonlyArray<string> = []
): A & { readonly setCookies: ReadonlyArray<string> } =>
  Object.defineProperty(target, "setCookies", { get: () => lines }) as A & { setCookies: typeof lines }

type Method<Result> = (endpoint: Any, input?: AnyInput, options?: StreamOptions) => Result

/** A client's methods with no types of endpoints. */
export interface Methods {
  readonly call: Method<Effect.Effect<unknown, CallError>>
  readonly response: Method<Effect.Effect<Response<unknown>, CallError>>
  readonly stream: Method<Stream.Stream<unknown, CallError>>
}

export const Inside: unique symbol = Symbol.for("effect-networking/Inside")

/** A copy with other methods, as in `{ ...client, call }`, still has the inner client and the original methods. */
export interface Service extends Methods {
  readonly [Inside]: { readonly client: InnerClient; readonly methods: Methods }
}

/** A call that is on its way through a user's wrapper. */
export interface Pending {
  readonly client: InnerClient
  readonly endpoint: Any
  readonly options: StreamOptions
  readonly extras: CallExtras | undefined
  /** Tells that the call has come out of the wrapper. */
  readonly onArrival: () => void
  /** Sees the error of a buffered call before the wrapper does. */
  readonly onFailure?: ((error: CallError) => void) | undefined
  /** Sees the response before it is decoded. */
  readonly onResponse?: Finish<unknown> | undefined
  /** Reads a streamed response in place of the endpoint's decoder. */
  readonly read?: ((opened: Opened) => Stream.Stream<unknown, CallError>) | undefined
}

export const Pending: Context.Tag<Pending, Pending> = /* @__PURE__ */ Context.GenericTag("effect-networking/Pending")

const toValue: Finish<unknown> = (reader, request, response) => reader.decode(request, response)

export const responseOf = (value: unknown, ...[, request, response]: Parameters<Finish<unknown>>): Response<unknown> =>
  withSetCookies(
    {
      value,
      status: response.status,
      headers: response.headers,
      trailers: response.trailers,
      url: request.call.callSecrets.withoutCredentials(response.url),
      timings: response.timings,
      cache: response.cache
    },
    response.setCookies
  )

const toResponse: Finish<Response<unknown>> = (reader, request, response) =>
  Effect.map(reader.decode(request, response), (value) => responseOf(value, reader, request, response))

/** What runs inside a call, such as middleware, may call the same endpoint, and that is not the pending call. */
const withoutPending = (context: Context.Context<never>): Context.Context<never> => Context.omit(Pending)(context)

/** Drops the headers that may be secret, for a link that the server has pointed at another origin. */
export const forOtherOrigin = (headers: CallOptions["headers"]): CallOptions["headers"] =>
  Object.fromEntries(
    Object.entries(headers ?? {}).filter(
      ([name, value]) => !Redacted.isRedacted(value) && isPortable(name.toLowerCase())
    )
  )

const optionsOf = ({ extras, options }: Pending, given: CallOptions | undefined): StreamOptions => ({
  ...options,
  ...given,
  headers: { ...options.headers, ...(extras?.serverChoseUrl ? forOtherOrigin(given?.headers) : given?.headers) }
})

export const makeService = (client: InnerClient): Service => {
  const pendingIn = (context: Context.Context<never>, endpoint: Any): Pending | undefined => {
    const pending = Option.getOrUndefined(Context.getOption(context, Pending))
    if (pending?.client !== client || pending.endpoint !== endpoint) return undefined
    pending.onArrival()
    return pending
  }
  const buffered =
    <A>(finish: Finish<A>): Method<Effect.Effect<A, CallError>> =>
    (endpoint, input, options) =>
      withFiber((fiber) => {
        const pending = pendingIn(contextOf(fiber), endpoint)
        if (pending === undefined) return client.call(endpoint, input, options, finish)
        const seen: Finish<A> = (...parts) =>
          Effect.flatMap(pending.onResponse?.(...parts) ?? Effect.void, () => finish(...parts))
        return Effect.mapInputContext(
          Effect.tapError(client.call(endpoint, input, optionsOf(pending, options), seen, pending.extras), (error) =>
            Effect.sync(() => pending.onFailure?.(error))
          ),
          withoutPending
        )
      })
  const methods: Methods = {
    call: buffered(toValue),
    response: buffered(toResponse),
    stream: (endpoint, input, options) =>
      Stream.contextWithStream((context: Context.Context<never>) => {
        const pending = pendingIn(context, endpoint)
        if (pending === undefined)
          return Stream.unwrapScoped(Effect.map(open(client, endpoint, input, options), valuesOf))
        const opening = open(client, endpoint, input, optionsOf(pending, options), pending.extras)
        return Stream.mapInputContext(
          Stream.unwrapScoped(Effect.map(opening, pending.read ?? valuesOf)),
          withoutPending
        )
      })
  }
  return { ...methods, [Inside]: { client, methods } }
}
