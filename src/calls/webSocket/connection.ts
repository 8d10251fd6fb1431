/**
 * The `Connection` that a user holds. It encodes and decodes messages, owns the buffers and the state, and runs the
 * reconnect loop in a fiber until its Scope closes or the user signs out.
 */
import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as SubscriptionRef from "effect/SubscriptionRef"
import type { InnerClient } from "../../client/innerClient.js"
import { SameUser } from "../../client/sameUser.js"
import { type CallError, DecodingError, type Failure, LoadingError, UnauthorizedError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import type { AnyInput } from "../../endpoint/types.js"
import { findSecrets } from "../../internal/secrets.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { makeReceiveBuffer, makeSendBuffer } from "./buffers.js"
import { type Close, closeOf, stateWithClose } from "./close.js"
import { bytesOf, exceeds, frameDecoder, frameEncoder, type SocketDefinition } from "./declaration.js"
import type { Accepted } from "./handshake.js"
import { type AnyOptions, checkSettings } from "./options.js"
import { keepConnected } from "./reconnect.js"
import { type Frame, Transport } from "./transport.js"
import { makeWaitFor } from "./waitFor.js"

/** How a connection stands. */
export type State<E = unknown> =
  | { readonly _tag: "Open" }
  | {
      readonly _tag: "Reconnecting"
      readonly error: CallError<E>
      /** The code and reason, where `error` comes from a close. Never printed. */
      readonly close?: Close | undefined
    }
  | {
      readonly _tag: "Closed"
      /** None after a normal close by either side. */
      readonly error: Option.Option<CallError<E>>
      /** How many messages were left in the send buffer. */
      readonly unsent: number
      /** The code and reason, where a close by the server or a lost connection ended it. Never printed. */
      readonly close?: Close | undefined
    }

/** A socket that reconnects until its Scope closes. */
export interface Connection<out In, in Out, out E = unknown> {
  /** Each message goes to one reader. Running it again goes on where the last run stopped. */
  readonly messages: Stream.Stream<In, CallError<E>>
  /** Sends a message, or buffers it. It fails with reason `Overloaded` where the buffer is full. */
  readonly send: (message: Out) => Effect.Effect<void, CallError<E>>
  readonly state: Effect.Effect<State<E>>
  /** The present state, then each change up to `Closed`. */
  readonly changes: Stream.Stream<State<E>>
}

export const makeConnection = (
  client: InnerClient,
  definition: SocketDefinition,
  input: AnyInput | undefined,
  options: AnyOptions
): Effect.Effect<Connection<unknown, unknown>, CallError, Transport | Scope.Scope> =>
  Effect.gen(function* () {
    const settings = yield* Effect.try({
      try: () => checkSettings(definition, options),
      catch: (thrown) => {
        const request = { method: definition.endpoint.method, url: definition.endpoint.path }
        return new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
      }
    })
    const dialer = yield* Transport
    const context = yield* Effect.context<never>()
    const incoming = yield* makeReceiveBuffer(settings.receiveBuffer)
    const outgoing = makeSendBuffer(settings.sendBuffer)
    const state = yield* SubscriptionRef.make<State>({ _tag: "Open" })
    const ready = yield* Deferred.make<void, CallError>()
    const signedOut = yield* Deferred.make<never, CallError>()
    const encoder = frameEncoder(definition.send, definition.format)
    const decoder = frameDecoder(definition.receive, definition.format)
    const user = new SameUser()
    let admitted = false
    // Errors name the latest handshake, whose call knows the credentials to hide.
    let request!: Request
    let ended: CallError | undefined

    const refuse = (reason: LoadingError["reason"], detail: string): LoadingError =>
      new LoadingError({ reason, request, detail, unsent: true })

    const encode = (message: unknown, name: string = "message"): Effect.Effect<Frame, LoadingError> =>
      encoder(message).pipe(
        Effect.provide(context),
        Effect.mapError((error) => {
          for (const secret of findSecrets(message)) request.call.addSecret(secret)
          return refuse("InvalidRequest", describe(new Invalid(error.message, [name, ...error.path])))
        }),
        Effect.filterOrFail(
          (frame) => !exceeds(frame, settings.maxMessageBytes),
          () => refuse("TooLarge", `the message has more than ${settings.maxMessageBytes} bytes`)
        )
      )

    const decode = (frame: Frame): Effect.Effect<unknown, Option.Option<CallError>> =>
      Effect.mapError(Effect.provide(decoder(frame), context), ({ message: detail, path }) => {
        const response = { status: 101, headers: {}, body: bytesOf(frame) }
        return Option.some(new DecodingError({ request, response, detail, path }))
      })

    const admit = (next: Request, scope: Scope.Scope): Effect.Effect<unknown, Failure> => {
      const { call } = next
      const { knownIdentity } = call
      if (admitted || !call.endpoint.auth || knownIdentity === undefined) return user.check
      admitted = true
      const leave = Effect.suspend(() => {
        ended ??= new UnauthorizedError({ reason: "SignedOut", request: next })
        return Effect.zipRight(Effect.ignore(incoming.clear), Deferred.fail(signedOut, ended))
      })
      const watch = client.onSignOut((identity) => (Equal.equals(identity, knownIdentity) ? leave : Effect.void))
      return Effect.all([Scope.extend(watch, scope), user.confirm(call), user.check])
    }

    const serve = ({ firstMessages, socket, ...accepted }: Accepted): Effect.Effect<Close | undefined, CallError> => {
      request = accepted.request
      const sendFirst = (message: unknown): Effect.Effect<void, LoadingError> =>
        Effect.flatMap(encode(message), socket.push)
      const start = Effect.gen(function* () {
        const ping = options.ping === undefined ? undefined : yield* encode(options.ping, "ping")
        const { pingInterval } = settings
        const pinging = pingInterval === undefined ? Effect.void : socket.pinger(ping, pingInterval)
        if (pinging === undefined) {
          return yield* refuse("InvalidRequest", "pingInterval: needs `ping`, since this transport has no ping frames")
        }
        const sending = Effect.gen(function* () {
          yield* Effect.forEach(firstMessages, sendFirst)
          if (options.onConnect) yield* options.onConnect(sendFirst, makeWaitFor(request, socket.early, decode))
          socket.early.stop()
          yield* outgoing.attach(socket)
          yield* SubscriptionRef.set(state, { _tag: "Open" })
          yield* Deferred.succeed(ready, undefined)
          return yield* Effect.zipRight(pinging, outgoing.drain, { concurrent: true })
        })
        return yield* Effect.raceFirst(sending, socket.watch(ping, options.heartbeat !== undefined))
      })
      return Effect.raceFirst(start, socket.closed)
    }

    const onDisconnect = (error: CallError): Effect.Effect<void> =>
      Effect.zipLeft(
        SubscriptionRef.set(
          state,
          stateWithClose({ _tag: "Reconnecting", error }, Option.getOrUndefined(closeOf(error)))
        ),
        Deferred.succeed(ready, undefined)
      )

    const finish = (exit: Exit.Exit<Close | undefined, CallError>): Effect.Effect<unknown> => {
      const error = Exit.isFailure(exit) ? Cause.failureOption(exit.cause) : Option.none()
      ended ??= Option.getOrElse(error, () => refuse("Cancelled", "the WebSocket is closed"))
      const close = Exit.isSuccess(exit) ? exit.value : Option.getOrUndefined(Option.flatMap(error, closeOf))
      return Effect.all([
        SubscriptionRef.set(state, stateWithClose({ _tag: "Closed", error, unsent: outgoing.size() }, close)),
        incoming.end(Exit.asVoid(exit)),
        Deferred.done(ready, Exit.asVoid(exit))
      ])
    }

    const shared = { client, dialer, definition, input, options, settings, incoming }
    const fiber = yield* Effect.scopedWith((scope) =>
      Effect.raceFirst(
        keepConnected({ ...shared, admit: (next) => admit(next, scope) }, serve, onDisconnect),
        Deferred.await(signedOut)
      )
    ).pipe(Effect.interruptible, Effect.onExit(finish), Effect.exit, Effect.forkScoped)
    // A `connect` that timed out must not go on connecting.
    yield* Effect.onInterrupt(Deferred.await(ready), () => Fiber.interruptFork(fiber))

    return {
      messages: Stream.repeatEffectOption(Effect.flatMap(incoming.take, decode)),
      send: (message) =>
        Effect.gen(function* () {
          const frame = yield* encode(message)
          if (ended !== undefined) return yield* ended
          if (!(yield* outgoing.add(frame))) {
            return yield* refuse("Overloaded", `${settings.sendBuffer} messages wait to be sent`)
          }
        }),
      state: SubscriptionRef.get(state),
      changes: Stream.takeUntil(state.changes, ({ _tag }) => _tag === "Closed")
    }
  })
