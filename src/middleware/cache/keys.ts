/**
 * Says which stored response belongs to a request: by its key, and then by the headers in `Vary`. Entries are stored
 * under these digests, so a change here makes stored entries unreachable.
 */
import * as Redacted from "effect/Redacted"
import type { Client } from "../../core/Middleware.js"
import type { Request } from "../../core/request.js"
import { digest } from "../../internal/digest.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { mentionsSecret } from "../../protocol/redaction/names.js"
import { splitQuery } from "../../protocol/url.js"
import type { Key } from "./store.js"

/** 128 bits of a digest. The index holds four for each entry. */
export const short = (hex: string): string => hex.slice(0, 32)

/** The query is left out, since a write to `/movies` also changes `/movies?page=2`. */
export const resourceOf = (url: string): string => short(digest("resource", splitQuery(url)[0]))

/** `Accept` is part of the key, since endpoints differ in it and many servers leave it out of `Vary`. */
export const keyOf = (client: Client, request: Request, owner: string): Key => {
  const { call } = request
  // A header such as `x-page-token` is no secret, but it does choose the response, and stored keys include it.
  const counts = (name: string): boolean => mentionsSecret(name) || call.redact.isSecret(name)
  const secrets = call.secrets.map(Redacted.value)
  const own = Object.entries(request.headers)
    .filter(([name, value]) => name === "accept" || counts(name) || secrets.some((secret) => value.includes(secret)))
    .map(([name, value]) => `${name}:${value}`)
  const fixed = call.endpoint.auth ? (client.auth?.fixedIdentities?.map(Redacted.value) ?? []) : []
  return { id: short(digest(owner, request.url, ...own.sort(), ...fixed)), resource: resourceOf(request.url), owner }
}

/** The members of a header that lists names, in lower case. */
export const namesIn = (header: string | undefined): Array<string> => header?.toLowerCase().match(/[^\s,]+/g) ?? []

const normalise = (name: string, value: string): string => {
  if (name === "accept-language") return value.toLowerCase().replace(/\s/g, "")
  return value.includes('"') ? value : value.replace(/\s*,\s*/g, ",")
}

/** The digest of a request's values for the headers that a response varies by. */
export const variantOf = (request: HeaderRecord, response: HeaderRecord): string => {
  const values = namesIn(response["vary"])
    .sort()
    .map((name) => (Object.hasOwn(request, name) ? `${name}:${normalise(name, request[name]!)}` : name))
  return values.length === 0 ? "" : short(digest(...values))
}

/** Whether the response varies by language alone, and is in the language that the request wants above all others. */
export const isInBestLanguage = (request: HeaderRecord, response: HeaderRecord): boolean => {
  if (namesIn(response["vary"]).join() !== "accept-language") return false
  const [best, second] = namesIn(normalise("accept-language", request["accept-language"] ?? ""))
    .map((member) => member.split(";q="))
    .map(([language, weight = "1"]) => ({ language, weight: Number(weight) || 0 }))
    .sort((a, b) => b.weight - a.weight)
  return (
    best !== undefined &&
    best.weight > (second?.weight ?? 0) &&
    best.language === response["content-language"]?.toLowerCase()
  )
}

/**
 * Whether the response varies by a header whose value a later call cannot know before it is sent. The identity
 * stands for the client's credential. A cookie may be added out of sight, by a browser or a jar.
 */
export const isOpaque = (
  client: Client,
  asked: Request,
  sentHeader: (name: string) => string | undefined,
  response: HeaderRecord
): boolean =>
  namesIn(response["vary"]).some(
    (name) =>
      name === "cookie" ||
      (sentHeader(name) !== asked.headers[name] && !(asked.call.endpoint.auth && client.auth?.names.includes(name)))
  )
