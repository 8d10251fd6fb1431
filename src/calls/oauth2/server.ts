/**
 * How the grants reach the authorization server. `makeServer` builds an inner API client, finds the server's URLs on
 * first use, and gives `post`, which adds the client's own authentication to a form.
 */
import type { HttpClient } from "@effect/platform/HttpClient"
import type * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as oauth from "oauth4webapi"
import type { Finish, InnerClient } from "../../client/innerClient.js"
import { makeClient } from "../../client/makeClient.js"
import { type CallError, DecodingError, LoadingError } from "../../core/errors.js"
import { checkOptions } from "../../internal/options.js"
import { describe } from "../../protocol/invalid.js"
import { signAssertions } from "./assertion.js"
import { discovery, type Fields, type FormEndpoint, type OAuth2Error } from "./endpoints.js"
import { anyTenant, issuersOf } from "./issuer.js"
import { checkRegistration, checkUrls, type Options, type Registration, type Urls } from "./options.js"

/** What is known of the server, by discovery or from the options. */
export interface Metadata {
  readonly urls: Urls
  readonly document: oauth.AuthorizationServer
  /** The names that callbacks and ID tokens may give the server. The first is the document's. */
  readonly issuers: ReadonlyArray<string>
}

/** One authorization server, as one client reaches it. */
export interface Server {
  readonly registration: Registration
  readonly client: oauth.Client
  readonly metadata: Effect.Effect<Metadata, LoadingError>
  /** The URLs from the options, or from a discovery that has succeeded. */
  readonly knownUrls: () => Urls | undefined
  /** Sends a form, with the client's authentication. */
  readonly post: <A>(
    endpoint: FormEndpoint<unknown>,
    url: string,
    fields: Fields,
    finish: Finish<A>
  ) => Effect.Effect<A, OAuth2Error>
}

/** The error for a request to `endpoint` that cannot be made. Before discovery, it names the issuer. */
export const invalidRequest = (server: Server, endpoint: "token" | "authorization", thrown: unknown): LoadingError => {
  const url = server.knownUrls()?.[endpoint] ?? server.registration.name
  const request = { method: endpoint === "token" ? "POST" : "GET", url } as const
  return new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
}

/** Without a document to say otherwise, oauth4webapi would take only RS256. */
const usualAlgorithms = ["RS", "PS", "ES", "HS"]
  .flatMap((family) => [256, 384, 512].map((bits) => family + bits))
  .concat("EdDSA", "Ed25519")

const readMetadata =
  ({ checkUrl, expectedIssuers, name }: Registration): Finish<Metadata> =>
  (reader, request, response) =>
    Effect.tryMapPromise(reader.decode(request, response), {
      try: async (json) => {
        const stated: unknown = Object(json).issuer
        const issuers = issuersOf(name, expectedIssuers, stated)
        const document = await oauth.processDiscoveryResponse(new URL(issuers[0]!), Response.json(json))
        return { document, issuers, urls: checkUrls(checkUrl, document, "_endpoint") }
      },
      catch: (thrown) => new DecodingError({ request, response, detail: describe(thrown) })
    })

const isAbsent = (error: CallError): boolean =>
  error._tag === "UnauthorizedError" || (error._tag === "ApiError" && error.status < 500 && error.status !== 429)

const discover = (http: InnerClient, registration: Registration): Effect.Effect<Metadata, LoadingError> => {
  const { origin, pathname } = new URL(registration.name)
  const path = pathname.replace(/\/$/, "")
  const read = (url: string): Effect.Effect<Metadata, CallError> =>
    http.call(discovery, undefined, { url }, readMetadata(registration))
  const oidc = read(`${origin}${path}/.well-known/openid-configuration`)
  const oauth2 = read(`${origin}/.well-known/oauth-authorization-server${path}`)
  const either = Effect.catchIf(oidc, isAbsent, () => oauth2)
  // A 400 or 401 from here must not pass for the refusal of a grant, which would sign the user out.
  return Effect.mapError({ oidc, oauth2, either }[registration.discovery ?? "either"], (cause) =>
    cause._tag === "LoadingError"
      ? cause
      : new LoadingError({
          reason: "Protocol",
          request: { method: "GET", url: cause.url },
          detail: `discovery failed: ${cause.message}`,
          cause
        })
  )
}

/**
 * RFC 6749 has the id and the secret form-encoded before they are joined. Several large servers do not decode them, so
 * no more is escaped than must be. oauth4webapi would escape `-`, `.`, `_` and `~` too.
 */
const basicAuth =
  (secret: string): oauth.ClientAuth =>
  (_server, client, _body, headers) => {
    const encode = (text: string): string => encodeURIComponent(text).replaceAll("%20", "+")
    headers.set("authorization", `Basic ${btoa(`${encode(client.client_id)}:${encode(secret)}`)}`)
  }

const authOf = ({ clientAuth, secret }: Registration, document: oauth.AuthorizationServer): oauth.ClientAuth => {
  if (secret === undefined) return oauth.None()
  const listed = [document.token_endpoint_auth_methods_supported].flat()
  const onlyPost = listed.includes("client_secret_post") && !listed.includes("client_secret_basic")
  return (clientAuth ? clientAuth === "post" : onlyPost) ? oauth.ClientSecretPost(secret) : basicAuth(secret)
}

export const makeServer = <R>(
  id: string,
  options: Options<R>
): Effect.Effect<Server, ConfigError.ConfigError, HttpClient | Scope.Scope | R> =>
  Effect.gen(function* () {
    const registration = yield* checkOptions(() => checkRegistration(options))
    const { maxResponseBytes = 1_048_576, middleware = [], retry, timeout, totalTimeout, traceHeaders } = options
    const { clientId, expectedIssuers, issuer, name, secret, urls } = registration
    const issuers = expectedIssuers ?? [name]
    let known: Metadata | undefined = urls && {
      urls,
      issuers,
      document: { issuer: issuers[0]!, id_token_signing_alg_values_supported: usualAlgorithms }
    }
    const audienceOf = (url: string): string => {
      if (known === undefined || options.assertion?.audience === "endpoint") return url
      return issuer === undefined || known.document.issuer.includes(anyTenant)
        ? known.urls.token
        : known.document.issuer
    }
    const { privateKey } = options
    const signing = privateKey === undefined ? [] : [yield* signAssertions(privateKey, options, audienceOf)]
    const http = yield* makeClient<R>(id, {
      baseUrl: new URL(name).origin,
      middleware: Array.isArray(middleware) ? [...signing, ...middleware] : middleware,
      maxRedirects: 0,
      maxResponseBytes,
      retry,
      timeout,
      totalTimeout,
      traceHeaders
    })
    const client = { client_id: clientId }
    // Not while the Layer is built: an app must start while its server is away. A failure is not kept.
    const metadata = Effect.suspend(() =>
      known ? Effect.succeed(known) : Effect.map(discover(http, registration), (found) => (known = found))
    )

    return {
      registration,
      client,
      metadata,
      knownUrls: () => known?.urls,
      post: (endpoint, url, fields, finish) =>
        Effect.flatMap(metadata, ({ document }) => {
          const [body, headers] = [new URLSearchParams(fields), new Headers()]
          authOf(registration, document)(document, client, body, headers)
          const input = { body: Object.fromEntries(body) }
          const basic = headers.get("authorization")?.replace("Basic ", "")
          const credentials = [secret, basic, fields["code"], fields["device_code"]].filter(
            (value) => value !== undefined
          )
          // The endpoint's `error` schema gives every failure its `ErrorBody`.
          return http
            .call(endpoint, input, { url, headers: Object.fromEntries(headers) }, finish, { credentials })
            .pipe(Effect.mapError((error) => error as OAuth2Error))
        })
    }
  })
