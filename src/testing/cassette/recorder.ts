/**
 * Copies requests and responses as they pass, up to a bound. At the end it decompresses the bodies, removes the secrets
 * and gives the HAR's text.
 */
import * as Cookies from "@effect/platform/Cookies"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import type { HttpClientResponse } from "@effect/platform/HttpClientResponse"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { CallState } from "../../pipeline/callState.js"
import type { Exchange } from "../../pipeline/transport/currentExchange.js"
import { codingsOf, decompress, fetchUndoes } from "../../pipeline/transport/decompress.js"
import { concat, noBytes } from "../../protocol/bytes.js"
import { classifyFault } from "../../protocol/fault.js"
import { filterHeaders, type HeaderRecord, splitSetCookie } from "../../protocol/headers.js"
import type { Names } from "../../protocol/redaction/names.js"
import { inBrowser } from "../../protocol/runtime.js"
import { readRequest, resendable } from "../sent.js"
import { chunksOf, type Forward, isBodiless, type ResponseEffect, withChunks } from "../wrap.js"
import type { RecordedExchange } from "./recording.js"
import { withoutSecrets } from "./secrets.js"
import { writeHar } from "./writeHar.js"

/** An exchange as far as it has come. */
interface PartialExchange {
  exchange: RecordedExchange
  millis: number
  /** Whether the transport has undone the content encoding. Not known for a bare `HttpClient`. */
  decoded: boolean | undefined
  /** True where it passed the bound, and so is not whole. */
  dropped: boolean
  readonly startedAt: number
  readonly chunks: Array<Uint8Array>
  readonly call: CallState | undefined
}

const headersOf = (response: HttpClientResponse, current: Exchange | undefined): HeaderRecord => {
  const headers: Record<string, string> = Object.fromEntries(Object.entries(response.headers))
  if (headers["set-cookie"] === undefined) return headers
  // After `fetch`, the headers hold only the last cookie.
  const [stated, parsed] = [splitSetCookie(headers["set-cookie"]), Cookies.toSetCookieHeaders(response.cookies)]
  const lines = current?.fetched?.response.headers.getSetCookie() ?? (parsed.length > stated.length ? parsed : stated)
  return { ...headers, "set-cookie": lines.join(", ") }
}

const faultOf = (error: unknown): RecordedExchange["fault"] => {
  const { code, message, unsent } = classifyFault(error)
  return { message, code, unsent }
}

/** Keeps exchanges as they pass. Their secrets are removed at the end. */
export class Recorder {
  private readonly drafts: Array<PartialExchange> = []
  private size = 0

  constructor(
    private readonly names: Names,
    private readonly maxBytes: number,
    private readonly full: () => Error
  ) {}

  get isEmpty(): boolean {
    return this.drafts.length === 0
  }

  private spend(bytes: number, draft?: PartialExchange): Effect.Effect<void> {
    if ((this.size += bytes) <= this.maxBytes) return Effect.void
    if (draft) draft.dropped = true
    return Effect.die(this.full())
  }

  private tee<E>(
    stream: Stream.Stream<Uint8Array, E>,
    into: Array<Uint8Array>,
    draft: PartialExchange
  ): Stream.Stream<Uint8Array, E> {
    return Stream.tap(stream, (chunk) =>
      Effect.map(this.spend(chunk.length, draft), () => into.push(new Uint8Array(chunk)))
    )
  }

  record(request: HttpClientRequest.HttpClientRequest, current: Exchange | undefined, send: Forward): ResponseEffect {
    return Effect.gen(this, function* () {
      const upload = request.body._tag === "Stream" ? request.body : undefined
      const sent = yield* readRequest(
        upload ? HttpClientRequest.modify(request, { body: HttpBody.raw("", upload) }) : request
      )
      yield* this.spend(1024 + sent.url.length + sent.body.length)
      const { method, url } = sent
      const requestHeaders = filterHeaders(upload ? request.headers : sent.headers, (name) => name !== "content-length")
      const draft: PartialExchange = {
        exchange: {
          method,
          url,
          requestHeaders,
          requestBody: upload ? undefined : sent.body,
          status: 0,
          headers: {},
          body: noBytes,
          fault: undefined,
          unfinished: true
        },
        startedAt: yield* Clock.currentTimeMillis,
        millis: 0,
        decoded: undefined,
        dropped: false,
        chunks: [],
        call: current?.request.call
      }
      this.drafts.push(draft)
      const note = (change: Partial<RecordedExchange>): Effect.Effect<void> =>
        Effect.sync(() => void (draft.exchange = { ...draft.exchange, ...change }))
      const broke = (error: unknown): Effect.Effect<void> => note({ fault: faultOf(error), unfinished: false })

      const pieces: Array<Uint8Array> = []
      const watched =
        upload && Stream.onDone(this.tee(upload.stream, pieces, draft), () => note({ requestBody: concat(pieces) }))
      const outgoing = watched
        ? HttpClientRequest.setBody(request, HttpBody.stream(watched, upload.contentType, upload.contentLength))
        : resendable(request, sent)
      const response = yield* Effect.tapError(send(outgoing), (error) => broke(error.cause ?? error.reason))

      const { status } = response
      const headers = headersOf(response, current)
      draft.millis = (yield* Clock.currentTimeMillis) - draft.startedAt
      const onFetch = inBrowser() || (current && current.fetched !== undefined)
      draft.decoded = onFetch && fetchUndoes(headers["content-encoding"] ?? "", outgoing.headers)
      yield* note({ status, headers, unfinished: !isBodiless(method, status) && headers["content-length"] !== "0" })
      const chunks = this.tee(chunksOf(response), draft.chunks, draft).pipe(
        Stream.tapError(broke),
        Stream.onDone(() => note({ unfinished: false }))
      )
      return withChunks(response, chunks)
    })
  }

  /** `budget` bounds what bodies unpack to. One that passes it is left out, which its replay reports. */
  private finish(draft: PartialExchange, budget: { left: number }): Effect.Effect<RecordedExchange> {
    return Effect.gen(this, function* () {
      const { decoded, exchange } = draft
      let body = concat(draft.chunks)
      let { fault } = exchange
      const unfinished =
        exchange.unfinished && (exchange.status === 0 || exchange.headers["content-length"] !== `${body.length}`)
      const codings = codingsOf(exchange.headers["content-encoding"])
      if (codings.length > 0 && decoded !== true) {
        const plain: Array<Uint8Array> = []
        const undone = yield* Effect.either(
          Stream.runForEachWhile(decompress(Stream.succeed(body), codings), (chunk) =>
            Effect.sync(() => (plain.push(chunk), (budget.left -= chunk.length) >= 0))
          )
        )
        if (budget.left < 0) return { ...exchange, body: undefined }
        const wasPlain = undone._tag === "Left" && decoded === undefined && plain.length === 0 && body[0] !== 0x1f
        if (!wasPlain) body = concat(plain)
        if (!wasPlain && undone._tag === "Left" && !unfinished) fault ??= faultOf(undone.left)
      }
      const headers = filterHeaders(exchange.headers, (name) => !/^(content|transfer)-encoding$/.test(name))
      return { ...exchange, headers, body, fault, unfinished }
    })
  }

  get har(): Effect.Effect<string> {
    return Effect.gen(this, function* () {
      const { drafts } = this
      const budget = { left: this.maxBytes }
      // An exchange that is left out may still have used a secret that another one holds.
      const recording = yield* Effect.forEach(drafts, (draft) =>
        draft.dropped ? Effect.succeed(draft.exchange) : this.finish(draft, budget)
      )
      const calls = drafts.map(({ call }) => call)
      const safe = withoutSecrets(recording, calls, this.names)
      return writeHar(drafts.flatMap((draft, index) => (draft.dropped ? [] : [{ ...draft, exchange: safe[index]! }])))
    })
  }
}
