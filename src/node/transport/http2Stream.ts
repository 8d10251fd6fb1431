/**
 * One transaction on one HTTP/2 stream: it writes the request's body, passes the response on, and works out how the
 * stream ended. Node's own events do not say that: `end` also follows a reset, and `close` can come while a whole
 * response still waits to be read.
 */
import * as http2 from "node:http2"
import { Readable } from "node:stream"
import { headersTooLarge, maxHeaderBytes, readHeaders } from "./headers.js"
import type { Liveness } from "./liveness.js"
import { largeBody } from "./receiveWindow.js"
import type { HttpTransaction, TransactionHolder } from "./transaction.js"

/** A connection, as its streams see it. */
export interface StreamConnection {
  readonly liveness: Liveness
  /** Hears, again and again, that a large body is being read. */
  onLargeBody(): void
  /** Hears that this side reset a stream. */
  onCancel(): void
  /** `unfinished` is the transaction if it has had no outcome yet, which the connection then gives it. */
  onClose(stream: Http2Stream, unfinished: HttpTransaction | undefined): void
}

/**
 * How much of a streamed upload is kept, to send it again if the server refuses the stream. A server that does not
 * read a stream gets no more of it than its first window, which is seldom over 1 MiB.
 */
const maxKept = 2 ** 20 + 2 ** 17

/** A body up to this size is written whole at once. It needs no `AbortController`, which is slow to make. */
const smallBody = 16_384

const isOlder = (runtime: string, version: string): boolean =>
  (process.versions[runtime]?.localeCompare(version, "en", { numeric: true }) ?? 0) < 0

/** Bun and Deno have a `node:http2` of their own. From these releases on, it is known to end streams as Node's does. */
const actsLikeNode = !isOlder("bun", "1.5.0") && !isOlder("deno", "2.9.6")

const toRaw = (headers: http2.IncomingHttpHeaders): Array<string> =>
  Object.entries(headers).flatMap(([name, values]) => [values].flat().flatMap((value) => [name, String(value)]))

export class Http2Stream implements TransactionHolder {
  answered = false
  failure: NodeJS.ErrnoException | undefined = undefined
  readonly stream: http2.ClientHttp2Stream
  /** Until it has had its outcome, or was given up. */
  private transaction: HttpTransaction | undefined
  /** Resets a stream that has a long body. `close` would end the body first, and a part would pass for the whole. */
  private readonly upload: AbortController | undefined
  private readonly hasBody: boolean
  private readonly startedAt = Date.now()
  /** All that was read of a streamed upload, until that is too much or the server has answered. */
  private kept: Array<Buffer> | undefined = undefined
  private sent = 0
  private received = 0
  /** The response's length. Not a number where it has none. */
  private length = NaN
  /** Whether the body ended with END_STREAM. Undefined before its end, and where the runtime does not tell. */
  private endedWell: boolean | undefined = undefined

  /** Throws where Node refuses the headers. */
  constructor(
    session: http2.ClientHttp2Session,
    headers: http2.OutgoingHttpHeaders,
    transaction: HttpTransaction,
    private readonly connection: StreamConnection
  ) {
    const { body } = transaction
    this.transaction = transaction
    this.hasBody = body !== undefined
    const isSmall = actsLikeNode && body instanceof Uint8Array && body.length <= smallBody
    this.upload = body === undefined || isSmall ? undefined : new AbortController()
    const options = this.upload ? { endStream: false, signal: this.upload.signal } : { endStream: body === undefined }
    const stream = (this.stream = session.request(headers, options))
    transaction.holder = this
    if (actsLikeNode) {
      // Node pushes each chunk as it arrives, however slow the reader is.
      stream.push = (chunk: unknown): boolean => {
        if (chunk !== null) connection.liveness.received()
        // For END_STREAM it pushes the end before it marks the stream closed, and for a reset after that.
        else this.endedWell ??= !stream.closed && !stream.destroyed
        return Readable.prototype.push.call(stream, chunk)
      }
    }
    stream
      .on("response", (parsed, _, raw?: unknown) =>
        // The parsed headers lack the repeats of some names.
        this.onResponse(parsed[":status"]!, Array.isArray(raw) ? raw : toRaw(parsed))
      )
      .on("trailers", (parsed, _, raw?: unknown) => this.onTrailers(Array.isArray(raw) ? raw : toRaw(parsed)))
      .on("end", () => this.onEnd())
      .on("error", (error) => (this.failure = error))
      .on("close", () => this.onClose())
    if (body instanceof Readable) {
      this.kept = []
      body.on("data", this.onUpload).pipe(stream)
    } else if (body !== undefined) this.write(body)
  }

  /** In slices, so that a slow upload can be told from a dead connection. */
  private write(bytes: Uint8Array): void {
    if (bytes.length <= maxKept) return void this.stream.end(bytes)
    this.stream.write(bytes.subarray(0, maxKept), (error) => {
      if (error || !this.stream.writable) return
      this.connection.liveness.uploaded()
      this.write(bytes.subarray(maxKept))
    })
  }

  private readonly onUpload = (chunk: Buffer): void => {
    if (this.sent > maxKept) this.kept = undefined
    this.kept?.push(chunk)
    this.sent += chunk.length
    this.connection.liveness.uploaded()
  }

  /** Makes the body of a closed stream's transaction ready to be sent from its start. False if it cannot be. */
  rewind(transaction: HttpTransaction): boolean {
    const { body } = transaction
    if (!(body instanceof Readable)) return true
    body.off("data", this.onUpload).unpipe(this.stream).pause()
    if (this.kept === undefined) return transaction.rebuildBody()
    if (body.readableEnded) transaction.body = Buffer.concat(this.kept)
    else if (this.sent > 0) body.unshift(Buffer.concat(this.kept))
    return true
  }

  private onResponse(status: number, raw: ReadonlyArray<string>): void {
    this.connection.liveness.received()
    this.answered = true
    this.kept = undefined
    const { transaction } = this
    if (transaction === undefined) return
    const { headers, setCookies, size } = readHeaders(raw)
    if (size >= maxHeaderBytes) return transaction.onError(headersTooLarge())
    const bodiless = transaction.request.method === "HEAD" || status === 204 || status === 304
    this.length = bodiless ? 0 : Number(headers["content-length"])
    transaction.onHead(status, headers, setCookies)
    // On Deno, a stream that already flows can give data before the headers.
    this.stream.on("data", this.onData)
  }

  private onTrailers(raw: ReadonlyArray<string>): void {
    this.connection.liveness.received()
    const { transaction } = this
    if (transaction === undefined) return
    const { headers, size } = readHeaders(raw)
    if (size >= maxHeaderBytes) transaction.onError(headersTooLarge())
    else transaction.trailers = headers
  }

  private readonly onData = (chunk: Buffer): void => {
    this.received += chunk.length
    if (chunk.length === 0 || this.transaction === undefined) return
    if (!this.transaction.sink.onChunk(chunk)) this.stream.pause()
    if (actsLikeNode && this.received > largeBody) this.connection.onLargeBody()
  }

  private get isWhole(): boolean {
    if (!this.answered) return false
    if (!Number.isNaN(this.length)) return this.received === this.length
    return this.endedWell ?? (!this.stream.rstCode && !this.stream.destroyed)
  }

  private onEnd(): void {
    if (this.isWhole) this.detach()?.sink.onEnd()
    if (this.hasBody && !this.stream.writableFinished) this.cancel()
  }

  private onClose(): void {
    const { stream } = this
    if (this.answered && this.transaction !== undefined) {
      // What a slow reader has not taken is already in memory, and would be lost with the stream.
      stream.off("data", this.onData)
      for (let chunk: Buffer | null; stream.readableLength > 0 && (chunk = stream.read()) !== null;) this.onData(chunk)
      if (this.isWhole) this.detach()?.sink.onEnd()
    }
    this.connection.onClose(this, this.detach())
  }

  private detach(): HttpTransaction | undefined {
    const { transaction } = this
    if (transaction !== undefined) transaction.holder = undefined
    this.transaction = undefined
    return transaction
  }

  private cancel(): void {
    if (!this.stream.closed) this.connection.onCancel()
    if (this.upload) return this.upload.abort()
    this.stream.close(http2.constants.NGHTTP2_CANCEL)
    this.stream.destroy()
  }

  resume(): void {
    this.stream.resume()
  }

  drop(): void {
    this.detach()
    this.cancel()
    this.connection.liveness.abandoned(this.startedAt)
  }

  /** For when the connection is about to be destroyed. A body that has all arrived is passed on as the stream closes. */
  fail(error: Error): void {
    if (!this.endedWell) this.transaction?.onError(error)
  }
}
