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
import type { Inbox } from "./buffers.js"
import { carry, credentialOf } from "./credential.js"
import type { Declared } from "./declaration.js"
import { type Link, openLink } from "./link.js"
import type { AnyOptions, Settings } from "./options.js"
import type { Dialer } from "./transport.js"

/** What all the handshakes of one connection share. */
export interface Target {
  readonly client: InnerClient
  readonly dialer: Dialer
  readonly declared: Declared
  readonly input: AnyInput | undefined
  readonly options: AnyOptions
  readonly settings: Settings
  readonly inbox: Inbox
  /** Runs before anything is sent, and fails where the user is no longer the same. */
  readonly admit: (request: Request) => Effect.Effect<unknown, Failure>
}

export interface Accepted {
  readonly link: Link
  readonly request: Request
  readonly credential: string
  readonly greeting: ReadonlyArray<unknown>
}

/** Connects through the pipeline. `rejected` is a credential that a close code has turned down. */
export const handshake = (
  { admit, client, declared, dialer, inbox, input, options, settings }: Target,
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
          // The server has said so already. As a 401, it makes the auth stage refresh and replay.
          rejected = undefined
          return { ...answer, status: 401 }
        }
        const { greeting, ...carried } = yield* Effect.try({
          try: () => carry(client, request, declared.protocols ?? [], options.credential, dialer.sendsHeaders),
          catch: (thrown) => new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
        })
        // Middleware may drop a success and try again.
        if (lastTry !== undefined) yield* Scope.close(lastTry, Exit.void)
        accepted = undefined
        const own = (lastTry = yield* Scope.fork(scope, ExecutionStrategy.sequential))
        const link = yield* dialer.dial({ ...carried, maxMessageBytes: settings.maxMessageBytes }).pipe(
          Effect.flatMap((wire) => openLink(request, wire, inbox, settings)),
          Scope.extend(own),
          Effect.onExit((exit) =>
            Exit.isSuccess(exit) && "closed" in exit.value ? Effect.void : Scope.close(own, exit)
          )
        )
        if ("status" in link) return { ...answer, ...link }
        accepted = { link, request, credential, greeting }
        return { ...answer, status: 101 }
      })
    return client.call<Accepted>(
      declared.endpoint,
      input,
      options,
      (reader, request, response) =>
        response.status === 101 && accepted ? Effect.succeed(accepted) : reader.fail(request, response),
      { scope, transport }
    )
  })
