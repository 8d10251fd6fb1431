/**
 * Tells what the name of a header, a query parameter or a field says about its value. `password` settles the matter,
 * `max_tokens` settles it the other way, and `key` leaves it to the look of the value.
 */
import { Invalid } from "../invalid.js"
import { Memo } from "../memo.js"
import { isConstant, isSentence, looksMadeUp, looksRandom } from "./looks.js"

/** What a user says about names, in lower case. A name in both sets is secret. */
export interface Names {
  readonly secret: ReadonlySet<string>
  readonly keep: ReadonlySet<string>
}

/** Checks an option that lists names. Throws `Invalid`. */
export const toNames = (option: string, names: ReadonlyArray<string> = []): ReadonlySet<string> => {
  if (Array.isArray(names) && names.every((name) => typeof name === "string" && name !== "")) {
    return new Set(names.map((name) => name.toLowerCase()))
  }
  throw new Invalid("must be a list of names", [option])
}

/**
 * - `listed`: the user calls it a secret.
 * - `secret`: it means a secret, as `password` does.
 * - `likely`: it can go either way, as `session` can.
 * - `possible`: it can go either way, and often names a thing, as `key` and `code` do.
 * - `about`: it describes a secret, as `token_url` does.
 * - `plain`: it only sounds like a secret, as `pageToken` does, or the user wants it left alone.
 */
export type Kind = "listed" | "secret" | "likely" | "possible" | "about" | "plain" | undefined

const wordsOf = (name: string): string => name.replace(/([a-z])([A-Z])/g, "$1-$2").toLowerCase()

const secretWord =
  /token|secret|passw|passphrase|api.?key|credential|signature|authorization|cookie|assertion|verifier|sess(ion)?.?id|(^|[^a-z])(key|auth|sig|pass|pwd|pin|otp|jwt|sid|session|csrf|xsrf|bearer|cvv|cvc)($|[^a-z])/

/** Whether a name has a word of secrets in it, whatever it means. Stored cache keys depend on this staying as it is. */
export const mentionsSecret = (name: string): boolean => {
  const words = wordsOf(name)
  return secretWord.test(words) && !/^(idempotency.key|token.type|access-control-.*)$/.test(words)
}

// These read a name as lower-case words with hyphens between them.
const cursor =
  /(^|-)(page|paging|pagination|next|prev|previous|continuation|continue|cursor|sync|skip|delta|scroll|start|starting|evaluated)-?(token|key)$/
const harmless =
  /(^|-)((max|min|num|total|input|output|prompt|completion|cached|reasoning|thinking|budget|limit|remaining|reset|used)-?tokens|(idempotency|client-request)-(key|token)|(public|sort|partition|foreign|cache|surrogate|object)-key(-pins)?)$/
const describes =
  /(^|-)(expir[a-z]*(-in|-on)?|ttl|count|type|kind|status|scopes?|roles?|at|ur[il]|endpoint|supported|methods?|alg|algorithm|version|length|size|limit|usage|used|enabled|required|policy|consent|name|format|date|time|timeout|mode|provider|details|error|message|reason|field|description)$/
const meansSecret =
  /token(?!s|i[sz]|-id$)|secret(?!ar)|passw(?!ordless)|passphrase|api-?key|credential|signature|authorization|cookie|assertion|verifier|sess(ion)?-?id|(^|-)((auth|sig|pass|pwd|pin|otp|jwt|sid|csrf|xsrf|bearer|cvv|cvc)(-(code|value|number|hash|header|key))?|(private|access|signing|encryption|subscription|licen[cs]e|client|app|application|master|account|consumer|session|shared|service|admin)-key)$/

const classify = (name: string): Kind => {
  const words = (wordsOf(name).match(/[a-z]+/g) ?? []).join("-")
  if (cursor.test(words)) return "plain"
  if (/^((device|access|recovery|backup|verification)-)?code$/.test(words)) return "possible"
  if (!mentionsSecret(name)) return undefined
  if (harmless.test(words) || /^(secretar|tokeni[sz]er|passwordless)[a-z]*$/.test(words)) return "plain"
  if (describes.test(words)) return /(secret|passw).*ur[il]$|details$/.test(words) ? "possible" : "about"
  return meansSecret.test(words) ? "secret" : /(^|-)key(-|$)/.test(words) ? "possible" : "likely"
}

const classified = /* @__PURE__ */ new Memo<Kind>(1024)

export const noNames: Names = { secret: new Set(), keep: new Set() }

export const kindOf = (name: string, { keep, secret }: Names = noNames): Kind => {
  if (secret.size + keep.size > 0) {
    const lower = name.toLowerCase()
    // Forms and queries write a nested field as `user[name]` or `user.name`.
    const parts = /[.[\]]/.test(lower) ? lower.split(/[.[\]]/).filter(Boolean) : [lower]
    if (secret.has(lower) || parts.some((part) => secret.has(part))) return "listed"
    if (keep.has(lower) || keep.has(parts.at(-1)!)) return "plain"
  }
  return name.length > 64 ? classify(name) : classified.get(name, classify)
}

/** The kind of a field inside an object of the kind `outer`, which stands under `outerName`. */
export const kindWithin = (outer: Kind, outerName: string, name: string, names: Names): Kind => {
  const own = kindOf(name, names)
  if (outer === undefined || outer === "plain" || outer === "about" || own === "listed") return own
  if (outer === "listed") return names.keep.has(name.toLowerCase()) ? own : outer
  if (own !== undefined)
    return outer === "secret" && own !== "plain" && own !== "about" && name !== "code" ? outer : own
  if (describes.test(wordsOf(name).replaceAll("_", "-"))) return "about"
  return name === "id" && /session$/i.test(outerName) ? "secret" : outer
}

/** Whether a value of this name may be a secret. For decisions about safety, which do not go by the value's look. */
export const looksSecret = (name: string): boolean => {
  const kind = kindOf(name)
  if (kind === undefined || kind === "plain") return false
  return (
    kind === "secret" || (mentionsSecret(name) && !/(count|limit|usage|used|length|size|ttl|type|expir.*)$/i.test(name))
  )
}

/** Whether a field of JSON or XML is a secret. */
export const isSecretField = (kind: Kind, value: string): boolean => {
  if (kind === undefined || kind === "plain" || kind === "about" || value === "") return false
  if (kind === "listed") return true
  if (kind === "secret") return !isConstant(value) && !isSentence(value)
  return kind === "likely" ? looksMadeUp(value) : looksRandom(value)
}

/** Whether a header, or a pair of a query or a form, is a secret. Credentials travel there, and sentences do not. */
export const isSecretPair = (kind: Kind, value: string): boolean =>
  kind === "secret" ? !isConstant(value) : isSecretField(kind === "possible" ? "likely" : kind, value)
