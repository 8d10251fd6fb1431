/** Tells what runs inside an `HttpClient` (the `fetch` hook, a stub, a cassette) which call it is working for. */
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Context from "effect/Context"
import type * as Deferred from "effect/Deferred"
import type { HeaderRecord } from "../../protocol/headers.js"
import type { PipelineRequest } from "../callState.js"
import type { Collector } from "./collector.js"

/** What a transport can do that gives trailers, and that reads a response while it still sends the request. */
export interface Abilities {
  readonly http2: boolean
}

/** The request that a client is handing to its `HttpClient`, and what is learned on the way. */
export interface Exchange {
  readonly request: PipelineRequest
  /** Present where the `HttpClient` may change the request, or send it more than once. */
  guard?: {
    readonly sentTo: string | undefined
    readonly sentHeaders: HeaderRecord
    readonly headersFor: (url: string, headers: HeaderRecord) => HeaderRecord
    readonly prepared: (request: HttpClientRequest) => HttpClientRequest
  }
  /** Set by a transport that can do more than `fetch`, as it prepares the request. */
  abilities?: Abilities
  /** True once the `HttpClient` has answered. Whoever reads the body before that is one of its wrappers. */
  answered?: boolean
  /** Present where the `HttpClient` used `fetch`. */
  fetched?: { readonly response: Response; readonly collector: Collector }
  /** Present where the body is a stream: what that stream failed with, and the signal that stops it. */
  upload?: { readonly failed: Deferred.Deferred<unknown>; readonly over: Deferred.Deferred<never, Error> }
}

/** In the context while an `HttpClient` runs for a client, so that a stub can tell which endpoint is called. */
export class CurrentExchange extends Context.Tag("effect-networking/CurrentExchange")<CurrentExchange, Exchange>() {}
