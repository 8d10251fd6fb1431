/**
 * The options of an OAuth2 client and of a grant, and their checks. `checkRegistration` runs once, when the Layer is
 * built. Its `checkUrl` is applied to discovered URLs too, so that secrets never go out over plain HTTP by accident.
 */
import type { Options as ClientOptions } from "../../client/options.js"
import { nonEmpty, oneOf, within } from "../../internal/options.js"
import { reveal, type Secret } from "../../internal/secrets.js"
import { Invalid } from "../../protocol/invalid.js"
import { parseHttpUrl } from "../../protocol/url.js"
import type { Fields } from "./endpoints.js"

/** The server, and this application's registration with it. */
export interface Options<R = never> extends Pick<
  ClientOptions<R>,
  "middleware" | "retry" | "timeout" | "totalTimeout" | "traceHeaders"
> {
  /** The server's identifier. Its endpoints are discovered on first use, unless `endpoints` gives them. */
  readonly issuer?: string | URL | undefined
  /** The server's URLs, in place of discovery. */
  readonly endpoints?:
    | {
        readonly token: string | URL
        readonly authorization?: string | URL | undefined
        readonly revocation?: string | URL | undefined
      }
    | undefined
  /** Which document to read: OpenID Connect's or that of RFC 8414. Default: the first, and after a 4xx the second. */
  readonly discovery?: "oidc" | "oauth2" | undefined
  readonly clientId: string
  /** Left out for a public client, such as a page or an installed app. */
  readonly clientSecret?: Secret | undefined
  /** Default: `"none"` without a secret. With one `"basic"`, or `"post"` where the server lists it and not `"basic"`. */
  readonly clientAuth?: "none" | "basic" | "post" | undefined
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
  readonly urls: Urls | undefined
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
  if (clientAuth !== undefined) oneOf("clientAuth", clientAuth, ["none", "basic", "post"])
  if (clientAuth !== undefined && (clientAuth === "none") !== (secret === undefined)) {
    throw new Invalid(`${secret ? "is not used" : "is needed"} where \`clientAuth\` is "${clientAuth}"`, [
      "clientSecret"
    ])
  }
  const clientId = nonEmpty("clientId", options.clientId)
  if (/\p{Cs}/u.test(clientId)) throw new Invalid("must be well-formed text", ["clientId"])
  if (/\p{Cs}/u.test(secret ?? "")) throw new Invalid("must be well-formed text", ["clientSecret"])
  // Discovered URLs may use http:// on loopback only where the issuer is on loopback too.
  return { issuer, urls, name, clientId, secret, clientAuth, discovery, checkUrl: checker(isLoopback(new URL(name))) }
}

const reserved =
  /^(client_id|client_secret|grant_type|response_type|redirect_uri|scope|state|nonce|code_challenge(_method)?)$/

/** The fields that `GrantOptions` add to a request. Throws `Invalid`. */
export const grantFields = ({ parameters, scope = [] }: GrantOptions = {}): Fields => {
  const names = [scope].flat().map((name) => nonEmpty("scope", name))
  const extra = Object.entries(parameters ?? {}).filter(([, value]) => value !== undefined)
  for (const [name, value] of extra) {
    if (reserved.test(name)) throw new Invalid("is set by the flow itself", ["parameters", name])
    if (typeof value !== "string") throw new Invalid("must be a string", ["parameters", name])
  }
  return { ...(Object.fromEntries(extra) as Fields), ...(names.length > 0 && { scope: names.join(" ") }) }
}
