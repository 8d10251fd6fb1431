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
import type { Next, Request } from "../../core/request.js"
import type { AnyInput } from "../../endpoint/types.js"
import { noBytes } from "../../protocol/bytes.js"
import { describe } from "../../protocol/invalid.js"
import type { ReceiveBuffer } from "./buffers.js"
import { credentialOf, prepareHandshake } from "./credential.js"
import type { SocketDefinition } from "./declaration.js"
import { type OpenSocket, openSocket } from "./openSocket.js"
import type { AnyOptions, SocketSettings } from "./options.js"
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

/** Connects through the pipeline. `rejected` is a credential that a close code has turned down. */
export const handshake = (
  { admit, client, definition, dialer, incoming, input, options, settings }: HandshakeContext,
  rejected: string | undefined
): Effect.Effect<Accepted, CallError, Scope.Scope> =>
  Effect.scopeWith((scope) => {
    let accepted: Accepted | undefined
    let lastTry: Scope.CloseableScope | undefined
    const transport = (request: InnerRequest): ReturnType<Next> =>
      Effect.gen(function* () {
        yield* admit(request)
        const answer = { url: request.url, headers: {}, body: noBytes }
        const credential = credentialOf(client, request)
        if (credential === rejected) {
          // The server has rejected this credential with a close code. Answering 401 here makes the auth stage refresh
          // it and try again.
          rejected = undefined
          return { ...answer, status: 401 }
        }
        const { firstMessages, ...prepared } = yield* Effect.try({
          try: () =>
            prepareHandshake(client, request, definition.protocols ?? [], options.credential, dialer.sendsHeaders),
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
    return client.call<Accepted>(
      definition.endpoint,
      input,
      options,
      (reader, request, response) =>
        response.status === 101 && accepted ? Effect.succeed(accepted) : reader.fail(request, response),
      { scope, transport }
    )
  })
