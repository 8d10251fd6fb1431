/**
 * Makes text safe to print. A known secret, such as a credential, is searched for by its value and hidden wherever it
 * appears. Anything else is a guess from the name that it stands under, and is hidden in that place only.
 */
import type { HeaderRecord } from "./headers.js"
import { isSecretField, isSecretPair, kindOf, looksSecret, type Names, noNames } from "./redaction/names.js"
import { hidden, hideElements, hidePairs, hideShapes, mapJson, textPairs, urlPairs } from "./redaction/places.js"
import { makeSearch, replaceRanges, type Search } from "./redaction/search.js"

export { hidden, looksSecret }

/** Makes text safe to print on one line: no control character can move the cursor or forge a log entry. */
export const printable = (text: string): string =>
  text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (char) =>
    /\s/.test(char) ? " " : `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`
  )

export const shorten = (text: string, length: number): string =>
  text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, "")}…` : text

/** Replaces secrets with `<redacted>`: by the name that they stand under, and wherever a known value appears. */
export interface Redactor {
  /** Whether a header or a field of this name may hold a secret: true of `password` and `key`, not of `max_tokens`. */
  readonly isSecret: (name: string) => boolean
  readonly url: (url: string) => string
  readonly headers: (headers: HeaderRecord) => HeaderRecord
  /** For JSON, XML, forms and free text, whole or cut short. */
  readonly text: (text: string) => string
}

/** Hides the known secrets only. */
export const hideKnown = (text: string, search: Search): string => replaceRanges(text, search(text), () => hidden)

/** Hides the guessed secrets only. JSON and URLs travel inside each other, and the bound keeps the time linear. */
const hideGuessed = (text: string, names: Names, depth: number): string => {
  if (depth > 2) return text
  const members = !text.includes('"')
    ? text
    : mapJson(text, names, ({ kind, role, source, value }) => {
        if (isSecretField(kind, value)) return `"${hidden}"`
        const safe = role === "string" && source.includes("\\") ? hideGuessed(value, names, depth + 1) : value
        return safe === value ? undefined : JSON.stringify(safe)
      })
  const holdsSecret = (value: string): boolean => hideGuessed(value, names, depth + 1) !== value
  return hideShapes(hidePairs(hideElements(members, names), textPairs, names, holdsSecret))
}

export const hideInText = (text: string, names: Names, search: Search): string =>
  hideGuessed(hideKnown(text, search), names, 0)

export const hideInUrl = (url: string, names: Names, search: Search): string => {
  const holdsSecret = (value: string): boolean => hideGuessed(value, names, 1) !== value
  return hideShapes(hidePairs(hideKnown(url, search), urlPairs, names, holdsSecret))
}

/**
 * `secret` and `keep` are names in lower case. `values` gives the known secrets. It is read at each use, since a call
 * learns its credentials as it goes.
 */
export const makeRedactor = (
  secret: ReadonlySet<string>,
  values: () => ReadonlyArray<string>,
  keep: ReadonlySet<string> = noNames.keep
): Redactor => {
  const names = { secret, keep }
  let known: ReadonlyArray<string> = []
  let search: Search = () => []
  const currentSearch = (): Search => {
    const now = values()
    if (now.length !== known.length || now.some((value, at) => value !== known[at])) {
      search = makeSearch((known = [...now]))
    }
    return search
  }
  return {
    // It decides what is safe to send and to share, so `keep` has no say in it.
    isSecret: (name) => looksSecret(name) || kindOf(name, names) === "listed",
    text: (text) => hideInText(text, names, currentSearch()),
    url: (url) => hideInUrl(url, names, currentSearch()),
    headers: (headers) => {
      const current = currentSearch()
      return Object.fromEntries(
        Object.entries(headers).map(([name, value]) => [
          name,
          isSecretPair(kindOf(name, names), value) ? hidden : hideInText(value, names, current)
        ])
      )
    }
  }
}
