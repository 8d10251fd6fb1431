/**
 * Keeps credentials on their origin where the `HttpClient` has a mind of its own. A user's wrapper may add headers or
 * query pairs to each request, which then must not follow a redirect to another origin. Or it may follow redirects by
 * itself, with every header: that is stopped, and the pipeline follows the redirect under its own rules.
 */
import * as Headers from "@effect/platform/Headers"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as UrlParams from "@effect/platform/UrlParams"
import { type HeaderRecord, isPortable } from "../../protocol/headers.js"
import { mayCarryOver } from "../../protocol/origins.js"
import { queryPairs, withQuery } from "../../protocol/query.js"
import { originOf, splitQuery } from "../../protocol/url.js"
import type { CallState, PipelineRequest } from "../callState.js"
import { UnusableHttpClient } from "./transportError.js"

type Outgoing = HttpClientRequest.HttpClientRequest

/** What an `HttpClient` added to the first request of a try that it added anything to. */
interface Additions {
  readonly attempt: number
  readonly origin: string
  readonly headers: Set<string>
  readonly query: Map<string, string>
}

const additionsByCall = new WeakMap<CallState, Additions>()

const urlOf = ({ hash, url, urlParams }: Outgoing): string => {
  const whole = UrlParams.makeUrl(url, urlParams, hash)
  return whole._tag === "Right" ? whole.right.href.split("#", 1)[0]! : url
}

/** Watches one exchange on its way through an `HttpClient`. */
export class SendGuard {
  /** Where the `HttpClient` was about to follow a redirect to. */
  redirectedTo: string | undefined = undefined
  /** The URL of the latest request that was sent for this exchange. */
  sentTo: string | undefined = undefined
  sentHeaders: HeaderRecord
  private latest: Outgoing | undefined = undefined
  private readonly call: CallState

  constructor(
    private readonly request: PipelineRequest,
    /** The headers as the `HttpClient` was given them. */
    private readonly ours: HeaderRecord
  ) {
    this.call = request.call
    this.sentHeaders = request.headers
  }

  /** Tells which additions stay behind. None do where the `HttpClient` sends the request elsewhere, as to a gateway. */
  private withheld(url: string): Additions | "all" | undefined {
    const { call, request } = this
    const origin = originOf(request.url)
    if (originOf(url) !== origin) return undefined
    const isLink = call.extras?.serverChoseUrl || call.input.url !== undefined
    if (isLink && !call.trusts(request.url)) return "all"
    const first = additionsByCall.get(call)
    return call.redirects > 0 &&
      first?.attempt === request.attempt &&
      !mayCarryOver(`${first.origin}/`, request.url, call.clientState.trusts)
      ? first
      : undefined
  }

  private record(): Additions {
    const { attempt, url } = this.request
    const origin = originOf(url)
    const known = additionsByCall.get(this.call)
    if (known?.attempt === attempt && known.origin === origin) return known
    const additions = { attempt, origin, headers: new Set<string>(), query: new Map<string, string>() }
    if (known?.attempt !== attempt) additionsByCall.set(this.call, additions)
    return additions
  }

  /** The call's identity does not cover a credential that it never saw, so the response must not be shared. */
  private noteName(name: string): void {
    if (this.call.redact.isSecret(name)) this.call.markPrivate()
  }

  /** The headers that may be sent to `url`. */
  headersFor(url: string, headers: HeaderRecord): HeaderRecord {
    const { ours } = this
    const added = headers === ours ? [] : Object.keys(headers).filter((name) => headers[name] !== ours[name])
    const kept: Record<string, string> = { ...headers }
    const withheld = added.length === 0 ? undefined : this.withheld(url)
    let changed = false
    for (const name of added) {
      if (isPortable(name) || name === "content-length") continue
      if (withheld === "all" || withheld?.headers.has(name)) {
        changed = true
        if (ours[name] === undefined) delete kept[name]
        else kept[name] = ours[name]
      } else {
        this.record().headers.add(name)
        this.noteName(name)
      }
    }
    if (added.length > 0 || url !== this.request.url) this.call.callSecrets.addRequest({ headers: kept, url })
    this.sentHeaders = kept
    return changed ? kept : headers
  }

  /** The URL without the query pairs that stay behind. A redirect's location may repeat them. */
  private urlFor(url: string): string {
    const withheld = this.withheld(url)
    if (withheld === undefined && url === this.request.url) return url
    const ours = new Set(queryPairs(this.request.url).map(([key, value]) => `${key}=${value}`))
    const pairs = queryPairs(url)
    const kept = pairs.filter(([key, value]) => {
      if (ours.has(`${key}=${value}`)) return withheld === "all" || withheld?.query.get(key) !== value
      if (withheld === "all" || withheld?.query.has(key)) return false
      this.record().query.set(key, value)
      this.noteName(key)
      return true
    })
    return kept.length === pairs.length ? url : withQuery(splitQuery(url)[0], kept.map((pair) => pair[2]).join("&"))
  }

  private urlOf(request: Outgoing): string {
    return request.url === this.request.url && request.urlParams.length === 0 ? request.url : urlOf(request)
  }

  /** The request as the wrappers have prepared it, without what stays behind. */
  prepared(request: Outgoing): Outgoing {
    const given = this.urlOf(request)
    const url = this.urlFor(given)
    const headers = this.headersFor(url, request.headers)
    return (this.latest =
      url === given && headers === request.headers
        ? request
        : HttpClientRequest.setBody(HttpClientRequest.make(request.method)(url, { headers }), request.body))
  }

  /** A wrapper may send requests of its own, as for a token. One that was made from ours has parts of it. */
  private isOurs(request: Outgoing, latest: Outgoing): boolean {
    if (request.method !== latest.method) return false
    if (request.url === latest.url || request.headers === latest.headers) return true
    const sharesSecret = ([name, value]: readonly [string, string]): boolean =>
      latest.headers[name] === value && this.call.redact.isSecret(name)
    return (
      request.body === latest.body &&
      (request.body._tag !== "Empty" || Object.entries(request.headers).some(sharesSecret))
    )
  }

  /** Checks a request that is about to leave. It is too late to put another in its place, so it is changed or stopped. */
  readonly leaving = (request: Outgoing): void => {
    const { latest, sentTo } = this
    if (latest === undefined || !this.isOurs(request, latest)) return
    const url = this.urlOf(request)
    if (sentTo !== undefined && originOf(url) !== originOf(sentTo)) {
      this.redirectedTo = url
      throw new UnusableHttpClient("the client follows this redirect by itself")
    }
    this.sentTo = url
    if (request === latest) return
    this.latest = request
    // A later URL on the same origin is the server's choice, and holds no additions.
    if (sentTo === undefined && this.urlFor(url) !== url) {
      throw new UnusableHttpClient("the HttpClient would take its own query to another origin. Add it with mapRequest")
    }
    const headers = this.headersFor(url, request.headers)
    if (headers !== request.headers) Object.assign(request, { headers: Headers.fromInput(headers) })
  }
}
