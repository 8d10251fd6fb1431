/**
 * The options of an OAuth2 client and of a grant, and their checks. `checkRegistration` runs once, when the Layer is
 * built. Its `checkUrl` is applied to discovered URLs too, so that secrets never go out over plain HTTP by accident.
 */
import type { Options as ClientOptions } from "../../client/options.js"
import { demand, nonEmpty, oneOf, optionalString, within } from "../../internal/options.js"
import { reveal, type Secret } from "../../internal/secrets.js"
import { Invalid } from "../../protocol/invalid.js"
import { parseHttpUrl } from "../../protocol/url.js"
import type { Fields } from "./endpoints.js"
import { type Algorithm, algorithms, type PrivateKey } from "./privateKey.js"

/** How the JWT that `privateKey` signs is made. */
export interface AssertionOptions {
  /** The `kid` that the server knows the key by. Default: that of a JWK. */
  readonly keyId?: string | undefined
  /** Default: the key's own, and RS256 for an RSA key that names none. */
  readonly algorithm?: Algorithm | undefined
  /** Whom it is for: the issuer, or the URL that it is sent to. Default: the issuer, where there is exactly one. */
  readonly audience?: "issuer" | "endpoint" | undefined
  /** More header fields, such as a certificate's thumbprint in `x5t#S256`. */
  readonly header?: Readonly<Record<string, string | ReadonlyArray<string>>> | undefined
  /** Claims to add or replace. */
  readonly claims?: Readonly<Record<string, string>> | undefined
}

/** The server, and this application's registration with it. */
export interface Options<R = never> extends Pick<
  ClientOptions<R>,
  "middleware" | "retry" | "timeout" | "totalTimeout" | "traceHeaders"
> {
  /** The server's identifier. Its endpoints are discovered on first use, unless `endpoints` gives them. */
  readonly issuer?: string | URL | undefined
  /**
   * What the server calls itself, where that is not `issuer`. `{tenantid}` stands for the ID token's `tid`.
   *
   * @example
   * ```ts
   * import { OAuth2 } from "effect-networking"
   *
   * class Accounts extends OAuth2.Tag("Accounts")<Accounts>() {}
   *
   * const AccountsLive = Accounts.layer({
   *   issuer: "https://login.microsoftonline.com/common/v2.0",
   *   expectedIssuer: "https://login.microsoftonline.com/{tenantid}/v2.0",
   *   clientId: "web"
   * })
   * ```
   */
  readonly expectedIssuer?: string | ReadonlyArray<string> | undefined
  /** The server's URLs, in place of discovery. */
  readonly endpoints?:
    | {
        readonly token: string | URL
        readonly authorization?: string | URL | undefined
        readonly revocation?: string | URL | undefined
        readonly deviceAuthorization?: string | URL | undefined
      }
    | undefined
  /** Which document to read: OpenID Connect's or that of RFC 8414. Default: the first, and after a 4xx the second. */
  readonly discovery?: "oidc" | "oauth2" | undefined
  readonly clientId: string
  /** Left out for a public client, such as a page or an installed app. */
  readonly clientSecret?: Secret | undefined
  /** In place of a secret: signs a new JWT for each request. */
  readonly privateKey?: PrivateKey | undefined
  readonly assertion?: AssertionOptions | undefined
  /**
   * Default: `"none"` without a secret. With one `"basic"`, or `"post"` where the server lists it and not `"basic"`.
   * With a key `"private_key_jwt"`, and there `"post"` sends the JWT as the client secret.
   */
  readonly clientAuth?: "none" | "basic" | "post" | "private_key_jwt" | undefined
  /** With `","`, scopes are sent with commas between them, and read at commas and spaces. Default: `" "`. */
  readonly scopeSeparator?: " " | "," | undefined
  /** The values of `token_type` to accept beside Bearer, such as `["bot"]`, in any letter case. */
  readonly tokenTypes?: ReadonlyArray<string> | undefined
  /** False accepts an ID token that has no nonce. A wrong nonce is always refused. Default: true. */
  readonly requireNonce?: boolean | undefined
  /** Allows `http:` beyond loopback, which sends secrets in the clear. Default: false. */
  readonly allowHttp?: boolean | undefined
  /** The most bytes of a reply. Default: 1 MiB. */
  readonly maxResponseBytes?: number | undefined
}

/** What a grant asks for. */
export interface GrantOptions {
  /** A list, or names with spaces between them. Default: what the server gives unasked. */
  readonly scope?: string | ReadonlyArray<string> | undefined
  /** More fields for the request, such as `audience`, `resource` or `prompt`. */
  readonly parameters?: Readonly<Record<string, string | undefined>> | undefined
}

export interface Urls {
  readonly token: string
  readonly authorization: string | undefined
  readonly revocation: string | undefined
}

/** `Options`, checked. */
export interface Registration extends Pick<Options, "clientId" | "clientAuth" | "discovery"> {
  /** As it was written, since ID tokens must repeat it exactly. */
  readonly issuer: string | undefined
  readonly expectedIssuers: ReadonlyArray<string> | undefined
  readonly urls: Urls | undefined
  readonly deviceUrl: string | undefined
  readonly scopeSeparator: " " | ","
  /** In lower case, with "bearer". */
  readonly tokenTypes: ReadonlyArray<string>
  readonly requireNonce: boolean
  /** The issuer, or else the token URL. */
  readonly name: string
  readonly secret: string | undefined
  /** Throws `Invalid` for a URL that must not get this client's secrets. */
  readonly checkUrl: (name: string, url: unknown) => string
}

const isLoopback = ({ hostname }: URL): boolean => /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname)

export const checkUrls = (
  check: Registration["checkUrl"],
  given: Partial<Record<string, unknown>>,
  suffix: string = ""
): Urls => {
  const required = (name: string): string => check(name + suffix, given[name + suffix])
  const optional = (name: string): string | undefined => (given[name + suffix] == null ? undefined : required(name))
  return { token: required("token"), authorization: optional("authorization"), revocation: optional("revocation") }
}

type Dialect = Pick<Registration, "expectedIssuers" | "requireNonce" | "scopeSeparator" | "tokenTypes">

/** Checks the options for a server that departs from the standard. */
const checkDialect = (options: Options<unknown>): Dialect => {
  const { expectedIssuer, issuer, requireNonce = true, scopeSeparator = " ", tokenTypes = [] } = options
  const expectedIssuers =
    expectedIssuer === undefined ? undefined : [expectedIssuer].flat().map((name) => nonEmpty("expectedIssuer", name))
  demand(expectedIssuers === undefined || issuer !== undefined, "issuer", "is needed with `expectedIssuer`")
  demand(expectedIssuers?.length !== 0, "expectedIssuer", "must not be empty")
  for (const name of expectedIssuers ?? []) {
    demand(
      !/[{}]/.test(name.replace("{tenantid}", "")),
      "expectedIssuer",
      "may hold one {tenantid}, and no other braces"
    )
  }
  demand(Array.isArray(tokenTypes), "tokenTypes", "must be a list")
  return {
    expectedIssuers,
    requireNonce: oneOf("requireNonce", requireNonce, [true, false]),
    scopeSeparator: oneOf("scopeSeparator", scopeSeparator, [" ", ","]),
    tokenTypes: ["bearer", ...tokenTypes.map((type) => nonEmpty("tokenTypes", type).toLowerCase())]
  }
}

/** Checks that the secret, the key and `clientAuth` go together. */
const checkClientAuth = ({ assertion, clientAuth, clientSecret, privateKey }: Options<unknown>): void => {
  if (clientAuth !== undefined) oneOf("clientAuth", clientAuth, ["none", "basic", "post", "private_key_jwt"])
  const where = `where \`clientAuth\` is "${clientAuth}"`
  if (privateKey === undefined) {
    demand(clientAuth !== "private_key_jwt", "privateKey", `is needed ${where}`)
    demand(assertion === undefined, "privateKey", "is needed with `assertion`")
    const hasSecret = clientSecret !== undefined
    const fits = clientAuth === undefined || (clientAuth !== "none") === hasSecret
    return demand(fits, "clientSecret", `${hasSecret ? "is not used" : "is needed"} ${where}`)
  }
  demand(clientSecret === undefined, "clientSecret", "is not used with `privateKey`")
  demand(clientAuth !== "none" && clientAuth !== "basic", "privateKey", `is not used ${where}`)
  within("assertion", () => {
    const { algorithm, audience, header, keyId } = assertion ?? {}
    optionalString("keyId", keyId)
    if (algorithm !== undefined) oneOf("algorithm", algorithm, algorithms)
    if (audience !== undefined) oneOf("audience", audience, ["issuer", "endpoint"])
    demand(header?.["alg"] === undefined, "header", "must not hold `alg`. Use `algorithm`")
  })
}

/** Throws `Invalid` with the name of a bad option. */
export const checkRegistration = (options: Options<unknown>): Registration => {
  const { allowHttp, clientAuth, clientSecret, discovery, endpoints } = options
  const checker =
    (loopback: boolean): Registration["checkUrl"] =>
    (name, given) =>
      within(name, () => {
        const url = parseHttpUrl(String(given))
        if (url.protocol === "https:" || allowHttp === true || (loopback && isLoopback(url))) return url.href
        throw new Invalid("must start with https://, unless `allowHttp` is set")
      })
  const issuer = options.issuer === undefined ? undefined : String(options.issuer)
  if (issuer !== undefined) checker(true)("issuer", issuer)
  if (/[?#]/.test(issuer ?? "")) throw new Invalid("must not hold a query or a fragment", ["issuer"])
  const urls = endpoints ? within("endpoints", () => checkUrls(checker(true), endpoints)) : undefined
  const name = issuer ?? urls?.token
  if (name === undefined) throw new Invalid("is needed, unless `endpoints` is given", ["issuer"])
  if (discovery !== undefined) oneOf("discovery", discovery, ["oidc", "oauth2"])
  const secret = clientSecret === undefined ? undefined : nonEmpty("clientSecret", reveal(clientSecret))
  checkClientAuth(options)
  const device = endpoints?.deviceAuthorization
  const deviceUrl = device == null ? undefined : within("endpoints", () => checker(true)("deviceAuthorization", device))
  const clientId = nonEmpty("clientId", options.clientId)
  if (/\p{Cs}/u.test(clientId)) throw new Invalid("must be well-formed text", ["clientId"])
  if (/\p{Cs}/u.test(secret ?? "")) throw new Invalid("must be well-formed text", ["clientSecret"])
  // Discovered URLs may use http:// on loopback only where the issuer is on loopback too.
  const checkUrl = checker(isLoopback(new URL(name)))
  return { ...checkDialect(options), issuer, urls, deviceUrl, name, clientId, secret, clientAuth, discovery, checkUrl }
}

const reserved =
  /^(client_id|client_secret|grant_type|response_type|redirect_uri|scope|state|nonce|code_challenge(_method)?)$/

export const splitScope = ({ scopeSeparator }: Registration, scope: string): Array<string> =>
  scope.split(scopeSeparator === "," ? /[ ,]/ : " ").filter(Boolean)

/** The fields that `GrantOptions` add to a request. Throws `Invalid`. */
export const grantFields = (registration: Registration, { parameters, scope = [] }: GrantOptions = {}): Fields => {
  const names = [scope].flat().map((name) => nonEmpty("scope", name))
  const spaced = names.join(" ")
  const joined = registration.scopeSeparator === "," ? splitScope(registration, spaced).join(",") : spaced
  const extra = Object.entries(parameters ?? {}).filter(([, value]) => value !== undefined)
  for (const [name, value] of extra) {
    if (reserved.test(name)) throw new Invalid("is set by the flow itself", ["parameters", name])
    if (typeof value !== "string") throw new Invalid("must be a string", ["parameters", name])
  }
  return { ...(Object.fromEntries(extra) as Fields), ...(names.length > 0 && { scope: joined }) }
}

/** Whether a sign-in's fields have the scope `openid`. Throws `Invalid` where its ID token could not be checked. */
export const asksForIdToken = (registration: Registration, fields: Fields): boolean => {
  const openid = splitScope(registration, fields["scope"] ?? "").includes("openid")
  if (openid && registration.issuer === undefined) {
    throw new Invalid("openid needs `issuer`, to check the ID token", ["scope"])
  }
  return openid
}
