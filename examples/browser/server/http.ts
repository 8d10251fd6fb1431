import { Effect, Either, Schema, type Scope } from "effect"
import { createServer, type IncomingMessage, type RequestListener } from "node:http"
import type { AddressInfo } from "node:net"

export interface Reply {
  readonly status: number
  readonly headers?: Record<string, string>
  readonly body?: string | Uint8Array
}

export const json = (value: unknown, status = 200, headers: Record<string, string> = {}): Reply => ({
  status,
  headers: { "content-type": "application/json", "cache-control": "no-store", ...headers },
  body: JSON.stringify(value)
})

/** Thrown by a route to answer with `{ message }`, in words that the app can show. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string
  ) {
    super(message)
  }
}

/** Reads to the end even past `limit`, since a browser shows no reply to an upload that was cut off. */
export const readBytes = async (request: IncomingMessage, limit: number): Promise<Buffer> => {
  const chunks: Array<Buffer> = []
  let size = 0
  for await (const chunk of request as AsyncIterable<Buffer>) if ((size += chunk.length) <= limit) chunks.push(chunk)
  if (size > limit) throw new Refusal(413, `That is larger than ${limit / 1e6} MB.`)
  return Buffer.concat(chunks)
}

export const readJson = async <A, I>(request: IncomingMessage, schema: Schema.Schema<A, I>): Promise<A> =>
  Either.getOrThrowWith(
    Schema.decodeEither(Schema.parseJson(schema))(String(await readBytes(request, 100_000))),
    () => new Refusal(400, "The request's body is not valid.")
  )

/** Serves on loopback until the scope closes, and gives the origin. Port 0 takes any free one. */
export const listen = (port: number, listener: RequestListener): Effect.Effect<string, Error, Scope.Scope> =>
  Effect.acquireRelease(
    Effect.async<ReturnType<typeof createServer>, Error>((resume) => {
      const server = createServer(listener).on("error", (error) => resume(Effect.fail(error)))
      server.listen(port, "127.0.0.1", () => resume(Effect.succeed(server)))
    }),
    (server) => Effect.sync(() => server.close().closeAllConnections())
  ).pipe(Effect.map((server) => `http://127.0.0.1:${(server.address() as AddressInfo).port}`))
