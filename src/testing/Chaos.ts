/**
 * Wraps an `HttpClient` and makes some of its requests fail or wait. A seed decides which, so a run can be repeated.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import { sha256 } from "@noble/hashes/sha2"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { checkOptions, demand, millis } from "../internal/options.js"
import type { CallState } from "../pipeline/callState.js"
import { StreamedResponse } from "../pipeline/transport/platformResponse.js"
import { base64, noBytes } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"
import { makeRedactor } from "../protocol/redaction.js"
import { faultError } from "./reply.js"
import { checkSeed, seeded } from "./seeded.js"
import { urlOf } from "./sent.js"
import {
  chunksOf,
  discard,
  type Forward,
  isBodiless,
  noResponse,
  type ResponseEffect,
  stagesOf,
  withChunks,
  wrap
} from "./wrap.js"

/** The server gets the request under `reset`, `stall`, `cut` and `delay`, and not under the others. */
export type Fault = "refused" | "reset" | "stall" | "cut" | "tooManyRequests" | "unavailable" | "delay"

const faults: ReadonlyArray<Fault> = ["refused", "reset", "stall", "cut", "tooManyRequests", "unavailable", "delay"]

/** The options of `Chaos.layer`. */
export interface Options {
  /** The same seed gives the same faults. */
  readonly seed: number | string
  /** The share of requests that get each fault, at most 1 in all. One left out is 0. Default: 0.03 for each. */
  readonly rates?: { readonly [F in Fault]?: number | undefined } | undefined
  /** The longest `delay`. Default: 1 s. */
  readonly maxDelay?: Duration.DurationInput | undefined
  /** The `Retry-After` of a 429 or 503, rounded up to seconds. Default: no such header. */
  readonly retryAfter?: Duration.DurationInput | undefined
}

/** A fault that a request got. */
export interface Injected {
  readonly fault: Fault
  readonly method: string
  /** With secrets redacted. */
  readonly url: string
}

/** The service through which a test looks at the faults. `Chaos.layer` provides it. */
export interface Chaos {
  readonly _: "effect-networking/Chaos"
}

const Log = Context.GenericTag<Chaos, Array<Injected>>("effect-networking/Chaos")

/** How many faults, and how many different requests, are remembered. */
const maxKept = 100_000

const check = ({ maxDelay = 1000, rates, retryAfter, seed }: Options) => {
  for (const [name, rate = 0] of Object.entries(rates ?? {})) {
    if (!faults.includes(name as Fault)) throw new Invalid(`is not one of ${faults.join(", ")}`, ["rates", name])
    if (!(typeof rate === "number" && rate >= 0 && rate <= 1)) throw new Invalid("must be from 0 to 1", ["rates", name])
  }
  let sum = 0
  const limits = faults.map((fault) => (sum += rates ? (rates[fault] ?? 0) : 0.03))
  demand(sum <= 1 + 1e-9, "rates", "must add up to 1 at most")
  const finite = (name: string, input: Duration.DurationInput): number => {
    const value = millis(name, input, "allowed")
    demand(value !== Infinity, name, "must be finite")
    return value
  }
  const headers: Record<string, string> = { "content-length": "0" }
  if (retryAfter !== undefined) headers["retry-after"] = `${Math.ceil(finite("retryAfter", retryAfter) / 1000)}`
  return { seed: checkSeed(seed), limits, maxDelay: finite("maxDelay", maxDelay), headers }
}

/**
 * Gives each request a name from which its fault is drawn: the request itself, how many equal calls came before, and
 * its place in its call. With one shared random sequence, faults would depend on the order of arrival. The origin is
 * left out, since a test server's port changes.
 */
const makeNamer = (): ((request: HttpClientRequest, url: URL, call: CallState | undefined) => string) => {
  const counts = new Map<string, number>()
  const calls = new WeakMap<CallState, { readonly name: string; exchanges: number }>()
  return ({ body, method }, { pathname, search }, call) => {
    let known = call && calls.get(call)
    if (known === undefined) {
      // A multipart boundary is random.
      const bytes = body._tag === "Uint8Array" && !body.contentType.startsWith("multipart/") ? body.body : noBytes
      const target = call?.callSecrets.withoutCredentials(pathname + search) ?? pathname + search
      const key = base64(sha256.create().update(`${method} ${target} `).update(bytes).digest())
      const before = counts.get(key) ?? 0
      if (counts.set(key, before + 1).size > maxKept) counts.delete(counts.keys().next().value!)
      known = { name: `${key} ${before}`, exchanges: 0 }
      if (call) calls.set(call, known)
    }
    return `${known.name} ${known.exchanges++}`
  }
}

const cut = (request: HttpClientRequest, send: Forward): ResponseEffect =>
  Effect.flatMap(send(request), (response) => {
    if (isBodiless(request.method, response.status) || response.headers["content-length"] === "0") {
      return Effect.zipRight(discard(response), noResponse(request, faultError("reset")))
    }
    const start = chunksOf(response).pipe(
      Stream.take(1),
      Stream.map((chunk) => chunk.subarray(0, chunk.length >> 1))
    )
    return Effect.succeed(withChunks(response, Stream.concat(start, Stream.fail(faultError("reset")))))
  })

/** Puts seeded faults over the `HttpClient` that it is given. All its waiting is on the Clock. */
export const layer = (
  options: Options
): Layer.Layer<HttpClient.HttpClient | Chaos, ConfigError, HttpClient.HttpClient> =>
  Layer.effectContext(
    Effect.gen(function* () {
      const { headers, limits, maxDelay, seed } = yield* checkOptions(() => check(options ?? {}))
      const log: Array<Injected> = []
      const nameOf = makeNamer()
      const client = wrap(stagesOf(yield* HttpClient.HttpClient), (request, exchange, send) =>
        Effect.flatMap(urlOf(request), (url) => {
          const call = exchange?.request.call
          const random = seeded(seed, nameOf(request, url, call))
          const draw = random()
          const fault = faults[limits.findIndex((limit) => draw < limit)]
          if (fault === undefined) return send(request)
          const redact = call?.redact ?? makeRedactor(new Set(), () => [])
          if (log.push({ fault, method: request.method, url: redact.url(url.href) }) > 2 * maxKept)
            log.splice(0, maxKept)
          const unanswered = Effect.flatMap(send(request), discard)
          switch (fault) {
            case "refused":
              return noResponse(request, faultError("refused"))
            case "reset":
              return Effect.zipRight(unanswered, noResponse(request, faultError("reset")))
            case "stall":
              return Effect.zipRight(unanswered, Effect.never)
            case "cut":
              return cut(request, send)
            case "delay":
              return Effect.delay(send(request), Math.ceil(random() * maxDelay))
            default:
              return Effect.succeed(
                new StreamedResponse(request, fault === "unavailable" ? 503 : 429, headers, Stream.empty)
              )
          }
        })
      )
      return Context.make(HttpClient.HttpClient, client).pipe(Context.add(Log, log))
    })
  )

/** The faults so far, in order: the latest 100,000. */
export const injected: Effect.Effect<ReadonlyArray<Injected>, never, Chaos> = Effect.map(Log, (log) =>
  log.slice(-maxKept)
)
