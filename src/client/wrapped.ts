/**
 * How pages, events and downloads call a client that a user may have wrapped, as in `{ ...client, stream: traced }`.
 * Pages go through `response`, or through `call` where only that is wrapped. Events and downloads go through `stream`.
 * Where a wrapper is passed over, one warning says why.
 */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallError, Failure } from "../core/errors.js"
import type { Any, AnyInput } from "../endpoint/types.js"
import type { CallExtras, Finish, InnerClient, InnerRequest } from "./innerClient.js"
import type { StreamOptions } from "./options.js"
import { Inside, type Methods, Pending, type Response, responseOf, type Service } from "./service.js"
import type { Opened } from "./stream.js"

/** One call, and what it needs beyond its public options. */
export interface Asked {
  readonly endpoint: Any
  readonly input: AnyInput | undefined
  readonly options: StreamOptions
  readonly extras?: CallExtras | undefined
}

/** A client as the user gave it. */
export interface GivenClient {
  /** The client below any wrapper. */
  readonly inner: InnerClient
  /** `check` runs between the response and its decoding. */
  readonly response: (
    asked: Asked,
    check: (request: InnerRequest) => Effect.Effect<void, Failure>
  ) => Effect.Effect<readonly [Response<unknown>, InnerRequest], CallError>
  /** `read` turns the opened response into the Stream's elements. */
  readonly stream: <A>(
    asked: Asked,
    read: (opened: Opened) => Stream.Stream<A, CallError>
  ) => Stream.Stream<A, CallError>
}

const warned = new WeakMap<Service, Set<string>>()

const givenClient = (service: Service): GivenClient => {
  const { client, methods } = service[Inside]
  const isWrapped = (name: keyof Methods): boolean => service[name] !== methods[name]
  const warn = (words: string): Effect.Effect<void> =>
    Effect.suspend(() => {
      const said = warned.get(service) ?? new Set()
      if (said.has(words)) return Effect.void
      warned.set(service, said.add(words))
      return Effect.logWarning(`${client.name}: ${words}. Middleware sees every call.`)
    })
  const answeredAlone = (name: keyof Methods): Effect.Effect<void> =>
    warn(
      `the wrapper of \`${name}\` did not call the client, so it is passed over: pages, events and downloads need a real response`
    )

  const response: GivenClient["response"] = ({ endpoint, extras, input, options }, check) =>
    Effect.suspend(() => {
      let seen: Parameters<Finish<unknown>> | undefined
      const onResponse: Finish<void> = (...parts) => check((seen = parts)[1])
      let failure: CallError | undefined
      const onFailure = (error: CallError): void => void (failure = error)
      const pending: Pending = { client, endpoint, options, extras, onArrival: () => {}, onFailure, onResponse }
      const name = isWrapped("call") && !isWrapped("response") ? "call" : "response"
      const through = (from: Methods): ReturnType<GivenClient["response"]> =>
        Effect.flatMap(Effect.provideService(from[name](endpoint, input, options), Pending, pending), (result) => {
          // The wrapper recovered from a call that got no response, and a page needs one.
          if (seen === undefined && failure !== undefined) return Effect.fail(failure)
          if (seen === undefined) return Effect.zipRight(answeredAlone(name), through(methods))
          return Effect.succeed([
            name === "call" ? responseOf(result, ...seen) : (result as Response<unknown>),
            seen[1]
          ])
        })
      return through(service)
    })

  const stream = <A>(
    { endpoint, extras, input, options }: Asked,
    read: (opened: Opened) => Stream.Stream<A, CallError>
  ): Stream.Stream<A, CallError> =>
    Stream.suspend(() => {
      let arrived = false
      const pending: Pending = { client, endpoint, options, extras, onArrival: () => (arrived = true), read }
      // The elements are those of `read`, which a wrapper that knows no types can only pass on.
      const through = (from: Methods): Stream.Stream<A, CallError> =>
        Stream.provideService(from.stream(endpoint, input, options) as Stream.Stream<A, CallError>, Pending, pending)
      const direct = (warning: Effect.Effect<void>): Stream.Stream<A, CallError> =>
        Stream.unwrap(Effect.as(warning, through(methods)))
      if (isWrapped("stream")) {
        const fallback = Stream.suspend(() => (arrived ? Stream.empty : direct(answeredAlone("stream"))))
        return Stream.concat(
          Stream.takeWhile(through(service), () => arrived),
          fallback
        )
      }
      return isWrapped("call") || isWrapped("response")
        ? direct(warn("events and downloads go through `stream`, and only the client's other methods are wrapped"))
        : through(methods)
    })

  return { inner: client, response, stream }
}

/** Finds the client behind a tag or a service. The tag's requirement is in the public signatures. */
export const clientOf = (client: object): Effect.Effect<GivenClient> =>
  Effect.flatMap(Effect.isEffect(client) ? (client as Effect.Effect<object>) : Effect.succeed(client), (service) =>
    Inside in service
      ? Effect.succeed(givenClient(service as Service))
      : Effect.dieMessage(
          "This needs a client that `layer` built. To wrap one, copy it: { ...client, call }. In a test, keep it and provide Stub.layer below it."
        )
  )
