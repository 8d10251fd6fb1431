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
  const lax = component.replace(/%2[1789]/g, decodeComponent)
  return [value, form, component, component.replaceAll("*", "%2A"), lax, json, json.replaceAll("/", "\\/")]
}

/** The text that a JSON string stands for. The string may be cut short. */
const unquote = (string: string): string =>
  string
    .replace(/^"|"$/g, "")
    .replace(/\\(u[\da-f]{4}|.)/gi, (_, code: string) =>
      code.length > 1 ? String.fromCharCode(parseInt(code.slice(1), 16)) : "bfnrt".includes(code) ? " " : code
    )

type Hide = (text: string) => string

/** Hides every scalar under a secret key. It scans instead of parsing, since the text may be cut or malformed. */
const hideJsonMembers = (text: string, isSecret: (name: string) => boolean, hideInner: Hide): string => {
  let depth = 0
  let hiddenAt = Infinity
  return text.replace(/("[^"\\]*(?:\\.[^"\\]*)*"?)(\s*:)?|[{}[\],]|-?\d[\d.eE+-]*/g, (token, string, colon) => {
    if (token === "{" || token === "[") depth++
    else if (token === "}" || token === "]" || token === ",") {
      if (depth <= hiddenAt) hiddenAt = Infinity
      if (token !== ",") depth--
    } else if (colon !== undefined) {
      if (depth <= hiddenAt) hiddenAt = isSecret(unquote(string)) ? depth : Infinity
    } else if (hiddenAt <= depth) return `"${hidden}"`
    else if (token.includes("\\")) {
      const inner = unquote(token)
      const safe = hideInner(inner)
      if (safe !== inner) return JSON.stringify(safe)
    }
    return token
  })
}

const textPairs = /(?<![\w%.[\]-]|<redacted>)((?:[\w%.[\]-]|<redacted>)+)=([^&\s"'<>;\\]+)/g

/** Finds JSON Web Tokens, bearer tokens and the user part of a URL by their shape. */
const hideShapes: Hide = (text) =>
  text.replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]*|(?<=\bBearer )[\w.~+/-]{12,}=*|(?<=:\/\/)[^/\s"?#]+(?=@)/g, hidden)

/** `names` are in lower case. `values` is read at each use, since a call learns its credentials as it goes. */
export const makeRedactor = (names: ReadonlySet<string>, values: () => ReadonlyArray<string>): Redactor => {
  // Forms and queries write a nested field as `user[name]` or `user.name`.
  const isNamed = (name: string): boolean => names.has(name) || name.split(/[.[\]]/).some((part) => names.has(part))
  // A known value may be a word such as "token", and hiding it in a name must not uncover what the name guards.
  const isSecret = (name: string): boolean => isNamed(name.toLowerCase()) || looksSecret(name) || name.includes(hidden)
  /** The steps of one use, which reads `values` once. */
  const steps = (): { readonly text: Hide; readonly url: Hide } => {
    // A shorter value would match ordinary text all over, and so give itself away.
    const long = values().filter((value) => value.length >= 4)
    const known = [...new Set(long.flatMap(spellings))].sort((a, b) => b.length - a.length)
    // Splitting keeps one value from matching inside the mark that another left.
    const hideValues: Hide = (content) =>
      known
        .reduce(
          (parts, value) => (content.includes(value) ? parts.flatMap((part) => part.split(value)) : parts),
          [content]
        )
        .join(hidden)
    const hidePairs = (content: string, pairs: RegExp, depth: number): string =>
      content.replace(pairs, (pair, key: string, value: string) => {
        const inner = decodeComponent(value)
        const holdsSecret = /[=%]/.test(value) && text(inner, depth + 1) !== inner
        return holdsSecret || key === "code" || isSecret(decodeComponent(key)) ? `${key}=${hidden}` : pair
      })
    // JSON and URLs travel inside each other. The bound on depth keeps the time linear.
    const text = (content: string, depth: number = 0): string => {
      if (depth > 2) return content
      const members = hideJsonMembers(hideValues(content), isSecret, (inner) => text(inner, depth + 1))
      return hideShapes(hidePairs(members, textPairs, depth))
    }
    return { text, url: (url) => hideShapes(hideValues(hidePairs(url, /(?<=[?&#])([^=&#?]+)=([^&#]*)/g, 0))) }
  }
  return {
    isSecret,
    text: (content) => steps().text(content),
    url: (url) => steps().url(url),
    headers: (headers) => {
      const { text } = steps()
      return Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [name, isSecret(name) ? hidden : text(value)])
      )
    }
  }
}
