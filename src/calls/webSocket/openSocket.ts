/**
 * One socket, from its handshake to its close. It fills the receive buffer, pings a silent server, and turns close
 * codes into errors.
 */
import type * as Socket from "@effect/platform/Socket"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import { LoadingError, UnauthorizedError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { timedOut, transportError } from "../../pipeline/transport/transportError.js"
import { drainPollMillis, type FrameWriter, type ReceiveBuffer } from "./buffers.js"
import { type Close, errorWithClose } from "./close.js"
import { exceeds } from "./declaration.js"
import type { SocketSettings } from "./options.js"
import type { Frame, RawSocket, Refusal } from "./transport.js"
import { EarlyFrames } from "./waitFor.js"

export type Disconnect = LoadingError | UnauthorizedError<never>

/** One open connection. */
export interface OpenSocket extends FrameWriter {
  /** Writes without going through the send buffer, and waits while the server is not reading. */
  readonly push: (frame: Frame) => Effect.Effect<void>
  /** Succeeds at a normal close. */
  readonly closed: Effect.Effect<Close | undefined, Disconnect>
  readonly early: EarlyFrames
  /** Pings at a fixed rate. Absent where there is no ping message and the transport has no ping frames. */
  readonly pinger: (ping: Frame | undefined, interval: number) => Effect.Effect<unknown> | undefined
  /** Fails when the server has gone silent. `always` watches a server that cannot be pinged too. */
  readonly watch: (ping: Frame | undefined, always: boolean) => Effect.Effect<never, Disconnect>
}

const failed = (request: Request, cause: unknown): LoadingError => {
  const { error = cause } = Object(cause) as { readonly error?: unknown }
  if (error instanceof RangeError) return new LoadingError({ reason: "TooLarge", request, detail: error.message })
  return error instanceof Error && error.message !== ""
    ? transportError(request, error)
    : new LoadingError({ reason: "Transport", request, detail: "the WebSocket failed" })
}

const reasonOf = (code: number): LoadingError["reason"] =>
  code === 1009 ? "TooLarge" : [1002, 1003, 1007, 1008].includes(code) ? "Protocol" : "Transport"

const outcome = (
  request: Request,
  settings: SocketSettings,
  error: Socket.SocketError
): Effect.Effect<Close, Disconnect> => {
  if (error.reason !== "Close") return Effect.fail(failed(request, error.cause))
  const { closeReason, code } = error
  const close = { code, reason: closeReason ?? "" }
  const detail = `the WebSocket closed with code ${code}${closeReason ? `: ${closeReason}` : ""}`
  if (settings.unauthorizedCodes.includes(code)) {
    return Effect.fail(errorWithClose(new UnauthorizedError<never>({ reason: "Rejected", request, detail }), close))
  }
  // 1005 stands for a close that named no code.
  const isNormal = code === 1000 || code === 1005
  const reconnects = settings.reconnectCodes.some((listed) => listed === code || (listed === 1000 && isNormal))
  if (isNormal && !reconnects) return Effect.succeed(close)
  return Effect.fail(
    errorWithClose(new LoadingError({ reason: reconnects ? "Transport" : reasonOf(code), request, detail }), close)
  )
}

/** Connects, and waits for the end of the handshake. The socket is read until the scope closes. */
export const openSocket = (
  request: Request,
  rawSocket: RawSocket,
  incoming: ReceiveBuffer,
  settings: SocketSettings
): Effect.Effect<OpenSocket | Refusal, Disconnect, Scope.Scope> =>
  Effect.gen(function* () {
    const opened = yield* Deferred.make<Refusal | undefined, Disconnect>()
    const closed = yield* Deferred.make<Close | undefined, Disconnect>()
    const { heartbeat, maxMessageBytes, receiveBuffer } = settings
    // Frames that are still in the receive buffer cost no more to keep.
    const early = new EarlyFrames(() => receiveBuffer + incoming.size())
    let over = false
    let heard = false
    const stop = (reason: LoadingError["reason"], detail: string): void => {
      over = true
      Deferred.unsafeDone(closed, Effect.fail(new LoadingError({ reason, request, detail })))
    }
    const receive = (data: Frame | ArrayBuffer): void => {
      if (over) return
      heard = true
      const frame = data instanceof ArrayBuffer ? new Uint8Array(data) : data
      if (exceeds(frame, maxMessageBytes)) stop("TooLarge", `a message has more than ${maxMessageBytes} bytes`)
      else if (!incoming.add(frame, rawSocket)) stop("Overloaded", `${receiveBuffer} messages wait to be read`)
      else early.add(frame)
    }
    yield* rawSocket.socket.runRaw(receive, { onOpen: Effect.asVoid(Deferred.succeed(opened, undefined)) }).pipe(
      Effect.as(undefined),
      Effect.catchAll((error) => outcome(request, settings, error)),
      Effect.onExit((exit) => {
        const refusal = rawSocket.refusal?.()
        const unopened = refusal ? Effect.succeed(refusal) : Effect.zipRight(exit, failed(request, undefined))
        return Effect.zipRight(Deferred.done(closed, exit), Deferred.complete(opened, unopened))
      }),
      Effect.exit,
      Effect.interruptible,
      Effect.forkScoped
    )
    yield* Scope.addFinalizer(
      yield* Effect.scope,
      Effect.sync(() => (over = true))
    )
    const refusal = yield* Deferred.await(opened)
    if (refusal !== undefined) return refusal

    const writer = yield* rawSocket.socket.writer
    const writable = (): boolean => !over && rawSocket.writable()
    // A Socket's writer waits for the next run, which never comes once this one has ended.
    const write = (frame: Frame): Effect.Effect<void> =>
      Effect.ignore(Effect.raceFirst(Effect.interruptible(writer(frame)), Effect.interruptible(Deferred.await(closed))))
    const push = (frame: Frame): Effect.Effect<void> =>
      Effect.flatMap(Deferred.isDone(closed), (done) =>
        done ? Effect.void : writable() ? write(frame) : Effect.delay(push(frame), drainPollMillis)
      )
    const sendPing = (ping: Frame | undefined): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (ping === undefined) return Effect.sync(() => rawSocket.ping?.(() => (heard = true)))
        return writable() ? write(ping) : Effect.void
      })
    const pinger: OpenSocket["pinger"] = (ping, interval) => {
      if (ping === undefined && rawSocket.ping === undefined) return undefined
      return interval === Infinity
        ? Effect.void
        : Effect.schedule(Effect.when(sendPing(ping), writable), Schedule.fixed(interval))
    }
    const watch: OpenSocket["watch"] = (ping, always) =>
      Effect.gen(function* () {
        if (ping === undefined && rawSocket.ping === undefined && !always) return yield* Effect.never
        for (let asked = false; ;) {
          heard = false
          if (asked) yield* sendPing(ping)
          const wasPaused = incoming.isFull()
          yield* Effect.sleep(heartbeat)
          // Nothing can be heard while reading is paused.
          const paused = rawSocket.pause !== undefined && (wasPaused || incoming.isFull())
          // A server may close on any message before its ack, and the wait for that has a timeout of its own.
          const silent: boolean = !heard && !paused && !(ping !== undefined && early.isAwaited)
          if (silent && asked) return yield* timedOut(request, "the server was silent for", 2 * heartbeat)
          asked = silent
        }
      })
    return { writable, write, push, closed: Deferred.await(closed), early, pinger, watch }
  })
