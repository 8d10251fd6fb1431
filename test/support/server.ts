import { Context, Effect, type Scope } from "effect"
import * as http from "node:http"
import * as http2 from "node:http2"
import * as https from "node:https"
import type { AddressInfo, Socket } from "node:net"

/** A request that the server has read to its end. */
export interface Received {
  readonly method: string
  /** The path and query, as they were on the wire. */
  readonly url: string
  readonly headers: http.IncomingHttpHeaders
  readonly body: Buffer
  /** How many whole requests came before this one. */
  readonly index: number
}

export type Handler = (request: Received, response: http.ServerResponse) => unknown

export interface Server {
  /** The origin, with no trailing slash. */
  readonly url: string
  readonly port: number
  /** Whole requests, in order. One whose body was cut is not listed. */
  readonly requests: ReadonlyArray<Received>
  /** The connections ever accepted, those still open, and the responses that are neither sent nor aborted. */
  readonly counts: { readonly accepted: number; readonly open: number; readonly pending: number }
  /** Waits until `holds`, which is checked whenever `requests` or `counts` change. */
  readonly until: (holds: () => boolean) => Effect.Effect<void>
  /** Ends every connection with a TCP reset. */
  readonly reset: () => void
}

export interface ServeOptions {
  readonly tls?: https.ServerOptions
  readonly port?: number
  /** With `tls`: speaks HTTP/2, and HTTP/1.1 too where `allowHTTP1` is set. */
  readonly http2?: http2.SecureServerOptions
  /** Runs for each chunk of a request's body. */
  readonly onUpload?: (response: http.ServerResponse) => unknown
}

type Serve = (handler: Handler, options?: ServeOptions) => Effect.Effect<Server, never, Scope.Scope>

/** Lets a suite run its tests against another kind of server. */
export class Serving extends Context.Reference<Serving>()("test/Serving", {
  defaultValue: (): Serve => serveDirectly
}) {}

/** Serves on a loopback port until the scope closes. `handler` runs once a request's body has been read. */
export const serve: Serve = (handler, options) => Effect.flatMap(Serving, (chosen) => chosen(handler, options))

const create = (options: ServeOptions): http.Server => {
  if (!options.tls) return http.createServer()
  if (!options.http2) return https.createServer(options.tls)
  const roomy = { maxSessionMemory: 1000, maxSendHeaderBlockLength: 2 ** 20 }
  // Its requests and responses imitate those of HTTP/1.1.
  return http2.createSecureServer({ ...roomy, ...options.tls, ...options.http2 }) as unknown as http.Server
}

/** As `serve`, whatever the suite has chosen. */
export const serveDirectly: Serve = (handler, options = {}) =>
  Effect.gen(function* () {
    const requests: Array<Received> = []
    const counts = { accepted: 0, open: 0, pending: 0 }
    const sockets = new Set<Socket>()
    const waiters = new Set<() => void>()
    const changed = () => waiters.forEach((check) => check())

    const server = create(options)
    // An idle connection that the server closes can race with its reuse.
    server.keepAliveTimeout = 120_000
    server.on("connection", (socket: Socket) => {
      counts.accepted++
      counts.open = sockets.add(socket).size
      socket.on("close", () => (sockets.delete(socket), (counts.open = sockets.size), changed()))
      changed()
    })
    server.on("request", (incoming: http.IncomingMessage, response: http.ServerResponse) => {
      const chunks: Array<Buffer> = []
      counts.pending++
      response.on("close", () => (counts.pending--, changed()))
      incoming.on("data", (chunk: Buffer) => (chunks.push(chunk), options.onUpload?.(response)))
      incoming.on("end", () => {
        // On HTTP/2, a body that was cut ends too.
        if (incoming.aborted) return
        const { headers, method = "", url = "" } = incoming
        const request = { method, url, headers, body: Buffer.concat(chunks), index: requests.length }
        requests.push(request)
        handler(request, response)
        changed()
      })
      changed()
    })

    yield* Effect.acquireRelease(
      Effect.async<void>((resume) => {
        server.once("error", (error) => resume(Effect.die(error)))
        server.listen({ host: "127.0.0.1", port: options.port ?? 0, backlog: 4096 }, () => resume(Effect.void))
      }),
      () =>
        Effect.async<void>((resume) => {
          server.close(() => resume(Effect.void))
          sockets.forEach((socket) => socket.destroy())
        })
    )
    const { port } = server.address() as AddressInfo
    const until = (holds: () => boolean) =>
      Effect.async<void>((resume) => {
        const check = () => void (holds() && waiters.delete(check) && resume(Effect.void))
        waiters.add(check)
        check()
        return Effect.sync(() => waiters.delete(check))
      })
    const reset = () => sockets.forEach((socket) => socket.destroyed || socket.resetAndDestroy())
    return { reset, url: `${options.tls ? "https" : "http"}://127.0.0.1:${port}`, port, requests, counts, until }
  })

/** Answers with a status, a body and headers. */
export const reply =
  (status: number, body: string | Uint8Array = "", headers: http.OutgoingHttpHeaders = {}): Handler =>
  (_, response) => {
    response.statusCode = status
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value!)
    response.end(body)
  }

/** Answers with JSON. */
export const json = (value: unknown, status = 200, headers: http.OutgoingHttpHeaders = {}): Handler =>
  reply(status, JSON.stringify(value), { "content-type": "application/json", ...headers })

/** Closes the connection, or on HTTP/2 the stream, without an answer. */
export const drop: Handler = (_, response) => response.destroy()

/** Answers with bytes that are not HTTP, or on HTTP/2 ends the connection for a protocol error. */
export const garble =
  (text: string): Handler =>
  (_, response) =>
    response instanceof http2.Http2ServerResponse
      ? response.stream.session!.goaway(http2.constants.NGHTTP2_PROTOCOL_ERROR, 0, Buffer.from(text))
      : response.socket!.end(`${text}\r\n\r\n`)

/** Never answers. */
export const hang: Handler = () => {}

/** One handler for each request in turn. The last one repeats. */
export const script =
  (...handlers: ReadonlyArray<Handler>): Handler =>
  (request, response) =>
    handlers[Math.min(request.index, handlers.length - 1)]!(request, response)
