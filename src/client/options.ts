/** The options of a client and of a call, and the checks that turn a client's into a `Base`. */
import * as Redacted from "effect/Redacted"
import { type Auth, SetUp } from "../auth/scheme.js"
import type { Middleware } from "../core/Middleware.js"
import type { Overrides } from "../core/overrides.js"
import type { OnProgress } from "../core/progress.js"
import { toPlain } from "../endpoint/plain.js"
import { within } from "../internal/options.js"
import { findSecrets, knownSecretsIn, reveal, type Secret } from "../internal/secrets.js"
import type { ClientSecrets } from "../pipeline/callSecrets.js"
import { defaultSettings, override, type Settings } from "../pipeline/settings.js"
import { checkHeaders, type HeaderRecord, toHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { makeTrusts } from "../protocol/origins.js"
import { encodeQuery, mergeQuery } from "../protocol/query.js"
import { looksSecret, mentionsSecret, toNames } from "../protocol/redaction/names.js"
import { inBrowser } from "../protocol/runtime.js"
import { parseHttpUrl } from "../protocol/url.js"

type Scalar = Secret | number | boolean | bigint

/** The options of a client. */
export interface Options<R = never> extends Overrides {
  /**
   * Its path and query go before every endpoint's. In a browser it may be relative to the page.
   *
   * @example
   * ```ts
   * import { ApiClient } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * // An endpoint with the path "/genres" goes to https://api.example.com/3/genres.
   * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com/3" })
   * ```
   */
  readonly baseUrl: string | URL | Redacted.Redacted<string>
  /**
   * Sent with every request to the base URL's origin. A `Redacted` value is treated as a credential.
   *
   * @example
   * ```ts
   * import { ApiClient } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * const MoviesLive = Movies.layer({
   *   baseUrl: "https://api.example.com",
   *   headers: { "accept-language": "es" }
   * })
   * ```
   */
  readonly headers?: Readonly<Record<string, Scalar | undefined>> | undefined
  /** Sent with every request to the base URL's origin. A `Redacted` value is treated as a credential. */
  readonly query?: Readonly<Record<string, Scalar | ReadonlyArray<Scalar> | undefined>> | undefined
  /** How the client authenticates: one of the schemes of `Auth`. Default: none. */
  readonly auth?: Auth<R> | undefined
  /**
   * More origins that get the credentials, `headers` and `query`, by a redirect, a link or a call's `baseUrl`. A pattern
   * such as `https://*.example.com` takes every subdomain.
   */
  readonly trustedOrigins?: ReadonlyArray<string> | undefined
  /** Steps to add to each call, such as logging or a cache. Within a stage, the first is outermost. */
  readonly middleware?: ReadonlyArray<Middleware<R>> | undefined
  /** Whether to send `traceparent`, or the origins to send it to. Default: true, but false in browsers, for CORS. */
  readonly traceHeaders?: boolean | ReadonlyArray<string> | undefined
  /** More names of headers, parameters and body fields that hold a secret, in any case, such as `"ssn"`. */
  readonly redact?: ReadonlyArray<string> | undefined
  /** Names that look like a secret's and are not. A credential or a `Redacted` value is still hidden under them. */
  readonly keep?: ReadonlyArray<string> | undefined
}

/** The options of one call. */
export interface CallOptions extends Overrides {
  /** Added to the request, over the endpoint's and the client's. */
  readonly headers?: Options["headers"]
  /** Goes here instead of to the endpoint's path and query. An origin that is not trusted gets no credential. */
  readonly url?: string | URL | undefined
  /** Another base for this call, as for a tenant or a region. It must be trusted where the endpoint needs auth. */
  readonly baseUrl?: string | URL | undefined
  /** Sent as `Idempotency-Key` on every try, which makes the request safe to resend. */
  readonly idempotencyKey?: string | undefined
  /** Hears how much of the body has been sent, from zero again on each resend. Browsers need `BrowserTransport`. */
  readonly onUploadProgress?: OnProgress | undefined
}

/** The options of a streamed call. Its `timeout` bounds the wait for the headers, and then each wait for more. */
export interface StreamOptions extends CallOptions {
  /** Hears of each chunk of the response's body. */
  readonly onDownloadProgress?: OnProgress | undefined
}

/** A client's options, checked. */
export interface Base {
  readonly origin: string
  readonly trusts: (url: string) => boolean
  /** The origin and the path. */
  readonly url: string
  readonly query: string
  readonly headers: HeaderRecord
  readonly settings: Settings
  /** What is secret in these options. The names of `auth` have yet to be added. */
  readonly secrets: Omit<ClientSecrets, "redact">
  readonly traceOrigins: boolean | ReadonlyArray<string>
}

/** Throws `Invalid` with the name of a bad option. */
export const checkBase = (options: Options<unknown>): Base => {
  const { baseUrl, headers: givenHeaders = {}, query: givenQuery = {}, traceHeaders = !inBrowser() } = options
  const { auth, middleware = [] } = options
  if (auth !== undefined && !(SetUp in Object(auth))) throw new Invalid("must be a scheme of Auth", ["auth"])
  if (!Array.isArray(middleware) || middleware.some((one) => typeof one?.setUp !== "function")) {
    throw new Invalid("must be a list of middleware", ["middleware"])
  }
  if (typeof traceHeaders !== "boolean" && !Array.isArray(traceHeaders)) {
    throw new Invalid("must be a boolean or a list of origins", ["traceHeaders"])
  }
  const page = inBrowser() ? globalThis.location?.href : undefined
  const url = within("baseUrl", () =>
    parseHttpUrl(baseUrl instanceof URL ? baseUrl : reveal(baseUrl ?? "http://"), page)
  )
  const headers = toHeaders(toPlain(givenHeaders, "headers") as object)
  checkHeaders(headers)
  const marked = [...Object.entries(givenHeaders), ...Object.entries(givenQuery)].filter(([, value]) =>
    Redacted.isRedacted(value)
  )
  // The secret of a webhook or a bot is part of its URL.
  const inUrl = Redacted.isRedacted(baseUrl) ? [url.pathname.replace(/^\/|\/$/g, ""), url.search.slice(1)] : []
  const given = [givenHeaders, givenQuery, Object.fromEntries(url.searchParams)]
  const names = { secret: toNames("redact", options.redact), keep: toNames("keep", options.keep) }
  const valuesUnder = (isSecret: (name: string) => boolean): ReadonlyArray<string> =>
    [...findSecrets(given, isSecret), ...inUrl].filter(Boolean)
  return {
    origin: url.origin,
    trusts: within("trustedOrigins", () => makeTrusts(url.origin, options.trustedOrigins)),
    url: url.origin + url.pathname,
    query: mergeQuery(url.search.slice(1), encodeQuery(toPlain(givenQuery, "query"), "repeat", "query")),
    headers,
    settings: override(defaultSettings, options),
    secrets: {
      names: { secret: new Set([...marked.map(([name]) => name.toLowerCase()), ...names.secret]), keep: names.keep },
      mentioned: valuesUnder(mentionsSecret),
      credentials: valuesUnder((name) => looksSecret(name) || names.secret.has(name.toLowerCase())),
      known: [...knownSecretsIn(given, names), ...inUrl].filter(Boolean)
    },
    traceOrigins: Array.isArray(traceHeaders)
      ? within("traceHeaders", () => traceHeaders.map((origin: string) => parseHttpUrl(origin).origin))
      : traceHeaders === true
  }
}
