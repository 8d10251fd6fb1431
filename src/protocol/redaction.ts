import type { HeaderRecord } from "./headers.js"
import { decodeComponent } from "./url.js"

export const hidden = "<redacted>"

const secretName =
  /token|secret|passw|passphrase|api.?key|credential|signature|authorization|cookie|assertion|verifier|sess(ion)?.?id|(^|[^a-z])(key|auth|sig|pass|pwd|pin|otp|jwt|sid|session|csrf|xsrf|bearer|cvv|cvc)($|[^a-z])/

/** Whether a header, query or body field of this name usually holds a secret. */
export const looksSecret = (name: string): boolean => {
  const words = name.replace(/([a-z])([A-Z])/g, "$1-$2").toLowerCase()
  return secretName.test(words) && !/^(idempotency.key|token.type|access-control-.*)$/.test(words)
}

/** Makes text safe to print on one line: no control character can move the cursor or forge a log entry. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (char) =>
    /\s/.test(char) ? " " : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`
  )

export const shorten = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…` : text

/** Replaces secrets with `<redacted>`: by the name that they stand under, and wherever a known value appears. */
export interface Redactor {
  readonly isSecret: (name: string) => boolean
  readonly url: (url: string) => string
  readonly headers: (headers: HeaderRecord) => HeaderRecord
  /** For JSON, forms and free text, whole or cut short. */
  readonly text: (text: string) => string
}

/** The spellings in which a server may echo a value. */
const spellings = (value: string): ReadonlyArray<string> => {
  const form = new URLSearchParams({ v: value }).toString().slice(2)
  const component = form.replaceAll("+", "%20").replaceAll("%7E", "~")
  const json = JSON.stringify(value).slice(1, -1)
  return [value, form, component, component.replaceAll("*", "%2A"), json, json.replaceAll("/", "\\/")]
}

/** Hides every scalar under a secret key. It scans instead of parsing, since the text may be cut or malformed. */
const hideJsonMembers = (text: string, isSecret: (name: string) => boolean): string => {
  let depth = 0
  let hiddenAt = Infinity
  return text.replace(/("[^"\\]*(?:\\.[^"\\]*)*"?)(\s*:)?|[{}[\],]|-?\d[\d.eE+-]*/g, (token, string, colon) => {
    if (token === "{" || token === "[") depth++
    else if (token === "}" || token === "]" || token === ",") {
      if (depth <= hiddenAt) hiddenAt = Infinity
      if (token !== ",") depth--
    } else if (colon === undefined) return hiddenAt <= depth ? `"${hidden}"` : token
    else if (depth <= hiddenAt) hiddenAt = isSecret(string.slice(1, -1)) ? depth : Infinity
    return token
  })
}

/** `names` are in lower case. `values` is read at each use, since a call learns its credentials as it goes. */
export const makeRedactor = (names: ReadonlySet<string>, values: () => ReadonlyArray<string>): Redactor => {
  const isSecret = (name: string): boolean => names.has(name.toLowerCase()) || looksSecret(name)
  const hideValues = (text: string): string =>
    values()
      // A shorter value would match ordinary text all over, and so give itself away.
      .filter((value) => value.length >= 4)
      .sort((a, b) => b.length - a.length)
      .flatMap(spellings)
      .reduce((rest, value) => rest.replaceAll(value, hidden), text)
  const hidePairs = (text: string, pairs: RegExp): string =>
    text.replace(pairs, (pair, key: string) =>
      key === "code" || isSecret(decodeComponent(key)) ? `${key}=${hidden}` : pair
    )
  const text = (content: string): string =>
    hidePairs(hideJsonMembers(hideValues(content), isSecret), /(?<![\w%.[\]-])([\w%.[\]-]+)=[^&\s"'<>;\\]+/g)
      .replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]*|(?<=\bBearer )[\w.~+/-]{12,}=*/g, hidden)
      .replace(/(?<=:\/\/)[^/\s@"]+(?=@)/g, hidden)
  return {
    isSecret,
    text,
    url: (url) => hideValues(hidePairs(url, /(?<=[?&#])([^=&#?]+)=[^&#]*/g)),
    headers: (headers) =>
      Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, isSecret(name) ? hidden : text(value)]))
  }
}
