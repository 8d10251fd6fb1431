/** The state behind `Stub.layer`. It logs each request, finds its route and serves the next reply. */
import { RequestError } from "@effect/platform/HttpClientError"
import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type BodySpec, Spec, unseal } from "../endpoint/codec.js"
import { definitionOf, templateOf } from "../endpoint/definition.js"
import type { Any } from "../endpoint/types.js"
import type { CallState } from "../pipeline/callState.js"
import type { Exchange } from "../pipeline/transport/currentExchange.js"
import { StreamedResponse } from "../pipeline/transport/platformResponse.js"
import { describe } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { distance } from "./editDistance.js"
import { requestsIn, rpcOf } from "./grpcReply.js"
import { decodeInput, matchPath } from "./match.js"
import type { Reply } from "./reply.js"
import { readRequest, resendable, type Sent } from "./sent.js"
import type { Forward, ResponseEffect } from "./wrap.js"

type AnyReply = Reply<unknown, unknown>

export interface StubRoute {
  readonly endpoint: Any
  /** Absent where the endpoint is passed through. */
  readonly answer?:
    AnyReply | ReadonlyArray<AnyReply> | ((input: unknown, sent: Sent) => AnyReply | Effect.Effect<AnyReply>)
}

/** The log keeps this many of the latest requests. */
const maxLog = 100_000

const nameOf = ({ method, path }: Pick<Any, "method" | "path">): string => `${method} ${path}`

/** The body of a bidirectional gRPC call. It may end only after the replies, so it cannot be read before them. */
const duplexBodyOf = (
  { body }: HttpClientRequest.HttpClientRequest,
  call: CallState | undefined
): Stream.Stream<Uint8Array, unknown> | undefined =>
  body._tag === "Stream" && call !== undefined && rpcOf(call.endpoint)?.streamsReplies ? body.stream : undefined

/** The stubs of one Layer, with how far each script has run and what was sent. */
export class StubServer {
  private log: Array<Sent> = []
  private readonly uses = new Map<StubRoute, number>()

  constructor(private readonly routes: ReadonlyArray<StubRoute>) {}

  get requests(): ReadonlyArray<Sent> {
    return this.log.slice(-maxLog)
  }

  /**
   * The stub of the endpoint that was called, or of one declared alike. Only a request that no endpoint built as it
   * stands is matched by its URL, or a call of `/movie/popular` would get the stub of `/movie/:id`.
   */
  private find(sent: Sent, call: CallState | undefined, direct: boolean): StubRoute | undefined {
    const candidates = this.routes.filter(({ endpoint }) => {
      // GraphQL operations share a method and a path, and only their bodies tell them apart.
      const body = unseal<BodySpec | undefined>(Object(definitionOf(endpoint).options.body))
      return endpoint.method === sent.method && body?.recognizes?.(sent.text) !== false
    })
    const own =
      candidates.find(({ endpoint }) => endpoint === call?.endpoint) ??
      candidates.find(({ endpoint }) => endpoint.path === call?.endpoint.path)
    // A link with no stub of its own gets that of the endpoint that it leads to.
    const isLoose = own === undefined && call?.input.url !== undefined
    if ((direct && !isLoose) || (own !== undefined && matchPath(own.endpoint, sent.url) !== undefined)) return own
    const fixed = ({ endpoint }: StubRoute): number => {
      const { literals, query } = templateOf(endpoint)
      return literals.join("").length + query.length
    }
    const byUrl = candidates.filter(({ endpoint }) => matchPath(endpoint, sent.url) !== undefined)
    return byUrl.sort((a, b) => fixed(b) - fixed(a))[0] ?? own
  }

  private die(problem: string, sent: Sent, call: CallState | undefined): Effect.Effect<never> {
    const wanted = nameOf({ method: sent.method, path: call?.endpoint.path ?? new URL(sent.url).pathname })
    const nearest = this.routes
      .map((route) => ({ route, away: distance(nameOf(route.endpoint), wanted) }))
      .sort((a, b) => a.away - b.away)
      .slice(0, 3)
      .map(({ route }) => {
        const script = Array.isArray(route.answer)
          ? ` (${this.uses.get(route) ?? 0} of ${route.answer.length} replies used)`
          : ""
        return `\n  ${nameOf(route.endpoint)}${script}`
      })
    const url = (call?.redact ?? makeRedactor(new Set(), () => [])).url(sent.url)
    return Effect.die(new Error(`${problem} ${sent.method} ${url}\nNearest stubs:${nearest.join("") || " none"}`))
  }

  private replyFor(
    route: StubRoute,
    sent: Sent,
    call: CallState | undefined,
    direct: boolean,
    upload: Stream.Stream<Uint8Array, unknown> | undefined
  ): Effect.Effect<AnyReply> {
    const { answer, endpoint } = route
    const used = this.uses.get(route) ?? 0
    if (Array.isArray(answer) && used >= answer.length) return this.die("The script has run out for", sent, call)
    this.uses.set(route, used + 1)
    if (typeof answer !== "function") return Effect.succeed(Array.isArray(answer) ? answer[used] : answer)
    const { options } = definitionOf(endpoint)
    const empty = { ...(options.query && { query: {} }), ...(options.headers && { headers: {} }) }
    const rpc = rpcOf(endpoint)
    // The caller's own Stream has been run already, and may not give its messages a second time.
    const input = rpc?.streamsRequests
      ? Effect.succeed({ body: requestsIn(rpc, upload ?? Stream.succeed(sent.body)) })
      : direct
        ? Effect.succeed({ ...empty, ...call!.input })
        : decodeInput(endpoint, sent, call?.input)
    return Effect.matchEffect(input, {
      onFailure: (error) => this.die(`The stub cannot read the input (${describe(error)}) of`, sent, call),
      onSuccess: (value) => {
        const reply = answer(value, sent)
        return Effect.isEffect(reply) ? reply : Effect.succeed(reply)
      }
    })
  }

  /** The scripts that have replies left, and the other routes that no request has reached. */
  get unused(): ReadonlyArray<string> {
    return this.routes.flatMap((route) => {
      const used = this.uses.get(route) ?? 0
      if (!Array.isArray(route.answer)) return used > 0 ? [] : [`${nameOf(route.endpoint)} (never called)`]
      const { length } = route.answer
      return used >= length ? [] : [`${nameOf(route.endpoint)} (${used} of ${length} replies used)`]
    })
  }

  answer(request: HttpClientRequest.HttpClientRequest, exchange: Exchange | undefined, send: Forward): ResponseEffect {
    return Effect.gen(this, function* () {
      const call = exchange?.request.call
      const upload = duplexBodyOf(request, call)
      const sent = yield* readRequest(
        upload ? HttpClientRequest.modify(request, { body: HttpBody.raw("", request.body) }) : request
      )
      if (this.log.push(sent) > 2 * maxLog) this.log = this.log.slice(-maxLog)
      const direct =
        call?.request !== undefined &&
        call.options?.url === undefined &&
        call.callSecrets.withoutCredentials(call.request.url) ===
          call.callSecrets.withoutCredentials(exchange!.request.url)
      const route = this.find(sent, call, direct)
      if (route === undefined) return yield* this.die("No stub matches", sent, call)
      if (route.answer === undefined) {
        this.uses.set(route, 1)
        return yield* send(upload ? request : resendable(request, sent))
      }
      const reply = yield* this.replyFor(
        route,
        sent,
        call,
        direct && route.endpoint.path === call.endpoint.path,
        upload
      )
      const { chunks, headers, status, trailers } = yield* Effect.mapError(
        reply[Spec].serve(route.endpoint),
        (cause) => new RequestError({ request, reason: "Transport", cause })
      )
      return Object.assign(new StreamedResponse(request, status, headers, chunks), { trailers })
    })
  }
}
