/**
 * Makes one handshake as a call of the client, with a socket in place of the HTTP transport. So auth, retries and
 * middleware apply to it.
 */
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import type { InnerClient, InnerRequest } from "../../client/innerClient.js"
import { type CallError, type Failure, LoadingError } from "../../core/errors.js"
import type { Overrides } from "../../core/overrides.js"
import type { Next, Request } from "../../core/request.js"
import type { Response } from "../../core/response.js"
import type { AnyInput } from "../../endpoint/types.js"
import { within } from "../../internal/options.js"
import { noBytes } from "../../protocol/bytes.js"
import { describe } from "../../protocol/invalid.js"
import type { ReceiveBuffer } from "./buffers.js"
import { credentialOf, prepareHandshake } from "./credential.js"
import type { SocketDefinition } from "./declaration.js"
import { type OpenSocket, openSocket } from "./openSocket.js"
import type { AnyOptions, SocketSettings } from "./options.js"
import { fixedTarget, hiddenTarget, type Target, withHttpScheme } from "./target.js"
import type { Dialer } from "./transport.js"

/** What all the handshakes of one connection share. */
export interface HandshakeContext {
  readonly client: InnerClient
  readonly dialer: Dialer
  readonly definition: SocketDefinition
  readonly input: AnyInput | undefined
  readonly options: AnyOptions
  readonly settings: SocketSettings
  readonly incoming: ReceiveBuffer
  /** Runs before anything is sent, and fails where the user is no longer the same. */
  readonly admit: (request: Request) => Effect.Effect<unknown, Failure>
}

export interface Accepted {
  readonly socket: OpenSocket
  readonly request: Request
  readonly credential: string
  readonly firstMessages: ReadonlyArray<unknown>
}

/** What a call does when the pipeline wants to connect a second time with one URL. */
type OnResend = (request: InnerRequest) => "connect" | "stop" | "repeatAnswer"

const isRedirect = ({ headers, status }: Response): boolean => status >= 300 && status < 400 && "location" in headers

/** Makes one call. `isRejected` tells whether a close code has turned a credential down. */
const callOnce = (
  { admit, client, definition, dialer, incoming, input, options, settings }: HandshakeContext,
  target: Target,
  overrides: Overrides,
  isRejected: (credential: string) => boolean,
  onResend: OnResend
): Effect.Effect<Accepted, CallError, Scope.Scope> =>
  Effect.scopeWith((scope) => {
    let accepted: Accepted | undefined
    let lastTry: Scope.CloseableScope | undefined
    let lastAnswer: Exit.Exit<Response, Failure> | undefined
    let connected = false

    const connect = (request: InnerRequest, url: string, credential: string): ReturnType<Next> =>
      Effect.gen(function* () {
        const answer = { url: request.url, headers: {}, body: noBytes }
        const { firstMessages, ...prepared } = yield* Effect.try({
          try: () =>
            prepareHandshake(
              client,
              { ...request, url },
              definition.protocols ?? [],
              options.credential,
              dialer.sendsHeaders
            ),
          catch: (thrown) => new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
        })
        // Middleware may drop a success and try again.
        if (lastTry !== undefined) yield* Scope.close(lastTry, Exit.void)
        accepted = undefined
        const own = (lastTry = yield* Scope.fork(scope, ExecutionStrategy.sequential))
        const socket = yield* dialer.dial({ ...prepared, maxMessageBytes: settings.maxMessageBytes }).pipe(
          Effect.flatMap((rawSocket) => openSocket(request, rawSocket, incoming, settings)),
          Scope.extend(own),
          Effect.onExit((exit) =>
            Exit.isSuccess(exit) && "closed" in exit.value ? Effect.void : Scope.close(own, exit)
          )
        )
        if ("status" in socket) return { ...answer, ...socket }
        accepted = { socket, request, credential, firstMessages }
        return { ...answer, status: 101 }
      })

    const transport = (request: InnerRequest): ReturnType<Next> =>
      Effect.gen(function* () {
        yield* admit(request)
        for (const secret of target.secrets) request.call.addSecret(secret)
        const credential = credentialOf(client, request)
        // Answering 401 here makes the auth stage refresh the credential and try again.
        if (isRejected(credential)) return { url: request.url, headers: {}, body: noBytes, status: 401 }
        const redirected = lastAnswer?._tag === "Success" && isRedirect(lastAnswer.value)
        const choice = connected && !redirected ? onResend(request) : "connect"
        if (choice === "repeatAnswer" && lastAnswer !== undefined) return yield* lastAnswer
        if (choice !== "connect") {
          return yield* new LoadingError({ reason: "Cancelled", request, detail: "the next try needs a new URL" })
        }
        connected = true
        lastAnswer = undefined
        const url = redirected ? request.url : target.restore(request.url)
        return yield* (lastAnswer = yield* Effect.exit(connect(request, url, credential)))
      })

    const { baseUrl } = options
    return client
      .call<Accepted>(
        definition.endpoint,
        input,
        { ...options, ...overrides, url: target.url, baseUrl: baseUrl && withHttpScheme(baseUrl) },
        (reader, request, response) =>
          response.status === 101 && accepted ? Effect.succeed(accepted) : reader.fail(request, response),
        { scope, transport }
      )
      .pipe(Effect.onError((cause) => (lastTry ? Scope.close(lastTry, Exit.failCause(cause)) : Effect.void)))
  })

/**
 * Connects through the pipeline. `rejected` is a credential that a close code has turned down.
 *
 * A URL from an Effect is used once. Where the pipeline retries or replays, that call ends and another starts with a
 * new URL. The Effect cannot run inside the call: it may need the very slot of a `Limit` that the call holds, and its
 * URL may be on an origin that is trusted differently.
 */
export const handshake = (
  context: HandshakeContext,
  rejected: string | undefined
): Effect.Effect<Accepted, CallError, Scope.Scope> =>
  Effect.gen(function* () {
    const { url } = context.options
    const { method, path } = context.definition.endpoint
    const checked = (make: () => Target): Effect.Effect<Target, LoadingError> =>
      Effect.try({
        try: () => within("url", make),
        catch: (thrown) =>
          new LoadingError({ reason: "InvalidRequest", request: { method, url: path }, detail: describe(thrown) })
      })
    const isRejected = (credential: string): boolean => credential === rejected && ((rejected = undefined), true)
    if (!Effect.isEffect(url)) {
      const target = yield* checked(() => fixedTarget(url, path))
      return yield* callOnce(context, target, {}, isRejected, () => "connect")
    }

    // With no credential to refresh, it was the ticket that the server turned down.
    if (rejected === "") rejected = undefined
    let retriesLeft: number | undefined
    let replayed = false
    for (;;) {
      let again = false
      const onResend: OnResend = ({ attempt, call }) => {
        if (attempt > 1 && retriesLeft !== 0)
          retriesLeft = Math.max(0, (retriesLeft ?? call.settings.retry.times ?? 2) - 1)
        else if (replayed) return "repeatAnswer"
        else replayed = true
        again = true
        return "stop"
      }
      const given = yield* url
      const target = yield* checked(() => hiddenTarget(given, path))
      const overrides: Overrides = retriesLeft === 0 ? { retry: false } : {}
      const result = yield* Effect.either(callOnce(context, target, overrides, isRejected, onResend))
      if (result._tag === "Right" || !again) return yield* result
    }
  })
