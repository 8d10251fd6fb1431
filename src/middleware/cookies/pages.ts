/**
 * The shape of the index of stored jars. It starts as one list. A list that grows too long is replaced by a branch,
 * which spreads its jars over up to 16 new lists by one digit of their names. Names are digests, so the tree stays
 * shallow, and one jar is found or changed through a few small pages however many there are.
 */
import { digest } from "../../internal/digest.js"
import type { Cookies } from "./cookie.js"
import type { Branch, List, Listed, Page, Part } from "./records.js"

const maxListed = 64
/** Lower, since each jar in the first list needs a record of its own. */
export const maxListedInRoot = 16
/** The most characters of JSON that a jar may take in a list. */
const maxInline = 1024

export const fitsInList = (cookies: Cookies): boolean =>
  cookies.length < 16 && JSON.stringify(cookies).length <= maxInline

export const digitOf = (name: string, { position }: Pick<Branch, "position">): string => name.charAt(position)

export const keyBelow = (key: string, { id }: Branch, digit: string): string => `${key}/${id}.${digit}`

/** A page as the branch above it describes it. */
export const summaryOf = (page: Page): Omit<Part, "digit"> => {
  let [count, oldest, newest] = [0, Infinity, -1]
  for (const item of "jars" in page ? page.jars : page.parts) {
    const isJar = "turn" in item
    count += isJar ? 1 : item.count
    oldest = Math.min(oldest, isJar ? item.turn : item.oldest)
    newest = Math.max(newest, isJar ? item.turn : item.newest)
  }
  return { count, oldest, newest }
}

/** A branch after a page below it has changed. With nothing left below it, it is an empty list. */
export const withPart = (branch: Branch, digit: string, below: Page): Page => {
  const summary = summaryOf(below)
  const parts = branch.parts.filter((part) => part.digit !== digit)
  if (summary.count > 0) parts.push({ digit, ...summary })
  return parts.length === 0 ? { jars: [] } : { ...branch, parts }
}

/** The first position at which some names differ. That is within the identity if it can be, which suits a sign-out. */
const firstDifference = (jars: ReadonlyArray<Listed>): number | undefined => {
  const length = jars.reduce((most, { name }) => Math.max(most, name.length), 0)
  for (let position = 0; position < length; position++) {
    if (jars.some(({ name }) => name[position] !== jars[0]!.name[position])) return position
  }
  return undefined
}

export const isTooLong = (page: Page, isRoot: boolean): page is List =>
  "jars" in page &&
  page.jars.length > (isRoot ? maxListedInRoot : maxListed) &&
  firstDifference(page.jars) !== undefined

/**
 * What replaces a list that is too long: a branch, and the new lists by key. The same list always gives the same keys,
 * so a split that was cut short is overwritten by the next. Any other list gives other keys, so the pages of an index
 * that was lost are never read again.
 */
export const split = (key: string, { jars }: List): { readonly branch: Branch; readonly lists: Map<string, List> } => {
  const position = firstDifference(jars)!
  const groups = new Map<string, { readonly jars: Array<Listed> }>()
  for (const jar of jars) {
    const digit = digitOf(jar.name, { position })
    if (!groups.has(digit)) groups.set(digit, { jars: [] })
    groups.get(digit)!.jars.push(jar)
  }
  const branch = {
    id: digest(jars.map(({ id }) => id).join()).slice(0, 12),
    position,
    parts: [...groups].map(([digit, list]) => ({ digit, ...summaryOf(list) }))
  }
  return { branch, lists: new Map([...groups].map(([digit, list]) => [keyBelow(key, branch, digit), list])) }
}
