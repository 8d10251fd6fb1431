/**
 * Moves the client's credential from its header to the query, a subprotocol or a first message, since browsers cannot
 * set the headers of a WebSocket.
 */
import type { InnerClient, InnerRequest } from "../../client/innerClient.js"
import { filterHeaders } from "../../protocol/headers.js"
import { Invalid } from "../../protocol/invalid.js"
import { addMissingQuery, encodeQuery } from "../../protocol/query.js"
import { checkProtocols, type Credential } from "./options.js"
import type { Handshake } from "./transport.js"

export interface PreparedHandshake extends Omit<Handshake, "maxMessageBytes"> {
  /** Messages that must go first. */
  readonly firstMessages: ReadonlyArray<unknown>
}

/** The request's credential as one string, to compare it with one that the server rejected. */
export const credentialOf = ({ auth }: InnerClient, { call, headers }: InnerRequest): string =>
  [...(auth?.headers ?? []).map((name) => headers[name]), call.authState?.query].filter(Boolean).join("\n")

const moveCredential = (
  { auth }: InnerClient,
  request: InnerRequest,
  plain: PreparedHandshake,
  way: Credential<unknown>
): PreparedHandshake => {
  const { call } = request
  const header = auth?.headers[0]
  if (header === undefined) throw new Invalid("needs a client whose `auth` sets a header", ["credential"])
  const [value, prefix] = [request.headers[header], auth?.prefix ?? "Bearer "]
  const token = value?.startsWith(prefix) ? value.slice(prefix.length) : value
  // A public endpoint, or another origin.
  if (token === undefined) return plain
  const rest = { ...plain, headers: filterHeaders(plain.headers, (name) => name !== header) }
  call.addSecret(token)
  if ("message" in way && way.message) return { ...rest, firstMessages: [way.message(token)] }
  if ("protocols" in way && way.protocols) {
    const added = way.protocols(token)
    for (const name of added) if (name.length >= token.length) call.addSecret(name)
    return { ...rest, protocols: checkProtocols([...plain.protocols, ...added], "credential", "protocols") }
  }
  const { query } = way as { readonly query: string }
  if (new URL(plain.url).searchParams.has(query)) throw new Invalid("is in the URL already", ["credential", "query"])
  return { ...rest, url: addMissingQuery(plain.url, encodeQuery({ [query]: token }, "repeat", "credential")) }
}

/** Puts the credential where the `credential` option says. Throws `Invalid` for a secret header that cannot be sent. */
export const prepareHandshake = (
  client: InnerClient,
  request: InnerRequest,
  protocols: ReadonlyArray<string>,
  way: Credential<unknown> | undefined,
  sendsHeaders: boolean
): PreparedHandshake => {
  const plain = { url: request.url.replace(/^http/, "ws"), headers: request.headers, protocols, firstMessages: [] }
  const prepared = way === undefined ? plain : moveCredential(client, request, plain, way)
  if (sendsHeaders) return prepared
  const { call } = request
  const secrets = call.callSecrets.possible()
  for (const [name, value] of Object.entries(prepared.headers)) {
    if (call.redact.isSecret(name) || secrets.includes(value)) {
      throw new Invalid("a standard WebSocket cannot send this secret: use `auth` with `credential`", ["headers", name])
    }
  }
  return prepared
}
