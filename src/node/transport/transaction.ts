/**
 * The state of one request on its way through a pool and a connection. It adds the default headers, takes the timings,
 * sets up decompression, and makes sure that the `Receiver` gets only one outcome.
 */
import { Readable } from "node:stream"
import type { Timings } from "../../core/response.js"
import { codingsOf, unreadable } from "../../pipeline/transport/decompress.js"
import type { Outgoing, Receiver, RequestHandle } from "./callbacks.js"
import { canInflate, Inflater, type Sink } from "./inflate.js"

export const coded = (code: string, message: string): Error => Object.assign(new Error(message), { code })

/** Where a transaction is at the moment: in the queue of a pool, or on a connection. */
export interface TransactionHolder {
  resume(): void
  drop(transaction: HttpTransaction): void
}

const noCookies: ReadonlyArray<string> = []
const maxCodings = 3

/** Uses a zlib error code, so that it is classified as a corrupt body even when it is wrapped in another error. */
const undecodable = (message: string): Error => coded("Z_DATA_ERROR", message)

/** One request and its response, whichever protocol carries them. It is also the last `Sink` of its own body. */
export class HttpTransaction implements RequestHandle, Sink {
  readonly origin: string
  readonly path: string
  holder: TransactionHolder | undefined = undefined
  /** How often a connection gave it back unsent. */
  returns = 0
  /**
   * Which protocol to use.
   * - `http1Required`: the server asked for HTTP/1.1.
   * - `http1Preferred`: the headers may be too large for HTTP/2, so HTTP/1.1 is tried first.
   * - `http1Missing`: that was tried, and the server has only HTTP/2.
   * - `http2Required`: the call works on HTTP/2 only, or the origin is known to speak it.
   */
  route: "any" | "http1Required" | "http1Preferred" | "http1Missing" | "http2Required" = "any"
  /** Set by the connection before the body ends. */
  trailers: Record<string, string> | undefined = undefined
  /** The request's body, or what stands for it after a server has refused the first try. */
  body: Outgoing["body"] = undefined
  readonly timings: { -readonly [K in keyof Timings]: Timings[K] } = {
    dns: 0,
    connect: 0,
    tls: 0,
    firstByte: 0,
    total: undefined,
    reused: true
  }
  /** Where the connection puts the body as it is on the wire. */
  sink: Sink = this
  private readonly started = performance.now()
  private done = false
  /** The decompressors, starting with the one nearest to the receiver. */
  private inflaters: Array<Inflater> | undefined = undefined

  constructor(
    readonly request: Outgoing,
    private readonly receiver: Receiver
  ) {
    const { url } = request
    const slash = url.indexOf("/", "https://".length)
    this.origin = slash < 0 ? url : url.slice(0, slash)
    this.path = slash < 0 ? "/" : url.slice(slash)
    this.setBody(request.body)
  }

  private setBody(body: Outgoing["body"]): void {
    this.body = body
    if (body instanceof Readable) body.on("error", (error) => this.body === body && this.onError(error))
  }

  /** Starts a streamed body over. False if it can be read only once. */
  rebuildBody(): boolean {
    const { body, request } = this
    if (request.rebuildBody === undefined) return false
    this.setBody(request.rebuildBody())
    if (body instanceof Readable) body.destroy()
    return true
  }

  /** The request's headers with the defaults, as names and values in turn. */
  headerList(): Array<string> {
    const { headers } = this.request
    const list: Array<string> = []
    for (const name in headers) list.push(name, headers[name]!)
    if (headers["accept-encoding"] === undefined) {
      // A range of compressed bytes cannot be decompressed, and some servers ignore Range when they compress.
      list.push("accept-encoding", headers["range"] === undefined ? "gzip, deflate, br" : "identity")
    }
    if (headers["user-agent"] === undefined) list.push("user-agent", "effect-networking")
    return list
  }

  onHead(status: number, headers: Record<string, string>, setCookies: ReadonlyArray<string> = noCookies): void {
    if (this.done) return
    this.timings.firstByte = performance.now() - this.started
    const refusal = headers["content-encoding"] === undefined ? undefined : this.decode(status, headers)
    this.receiver.onHead({ status, headers, setCookies, timings: this.timings })
    if (refusal !== undefined) this.onError(refusal)
  }

  private decode(status: number, headers: Record<string, string>): Error | undefined {
    if (this.request.method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0") return
    const codings = codingsOf(headers["content-encoding"])
    if (codings.length === 0 || this.request.undecoded) return
    const unknown = codings.find((coding) => !canInflate(coding))
    // A caller that asked for such a coding gets it as it is, with its label.
    if (unknown !== undefined && codingsOf(this.request.headers["accept-encoding"]).includes(unknown)) return
    delete headers["content-encoding"]
    delete headers["content-length"]
    if (unknown !== undefined) return undecodable(unreadable(unknown).message)
    if (codings.length > maxCodings) return undecodable(`the body has more than ${maxCodings} content encodings`)
    this.inflaters = codings
      .toReversed()
      .map((coding, index) => (this.sink = new Inflater(coding, this.sink, () => this.resumeFrom(index + 1))))
  }

  onChunk(chunk: Uint8Array): boolean {
    return this.done || this.receiver.onChunk(chunk)
  }

  onEnd(): void {
    if (!this.finish()) return
    this.timings.total = performance.now() - this.started
    this.receiver.onEnd(this.trailers)
  }

  onError(cause: unknown): void {
    if (this.finish()) this.receiver.onError(cause)
  }

  resume(): void {
    this.resumeFrom(0)
  }

  private resumeFrom(index: number): void {
    const source = this.inflaters?.[index] ?? this.holder
    source?.resume()
  }

  abort(): void {
    this.finish()
  }

  private finish(): boolean {
    if (this.done) return false
    this.done = true
    const { body, holder } = this
    this.holder = undefined
    holder?.drop(this)
    this.inflaters?.forEach((inflater) => inflater.destroy())
    if (body instanceof Readable) body.destroy()
    return true
  }
}
