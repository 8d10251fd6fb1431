/** Writes query strings and forms, and adds or removes pairs without changing how the others are encoded. */
import { Invalid } from "./invalid.js"
import { decodeComponent, encodeComponent, scalar, splitQuery } from "./url.js"

/** How an array is written: `a=1&a=2`, `a=1,2`, `a=1%202`, `a=1%7C2`, `a[]=1&a[]=2` or `a[0]=1&a[1]=2`. */
export type ArrayStyle = "repeat" | "comma" | "space" | "pipe" | "brackets" | "indices"

/** How one field of a query or a form is written, at any depth. */
export interface FieldStyle {
  /** Default: the `arrayStyle` of the query or form. */
  readonly array?: ArrayStyle | undefined
  /** `a[b]=1`, `a.b=1`, just `b=1`, or names and values as one array, such as `a=b,1`. Default: `"brackets"`. */
  readonly object?: "brackets" | "dots" | "pairs" | "list" | undefined
  /** Whether `null` and `[]` are sent as `a=`, which many APIs take for "clear this". Default: they are left out. */
  readonly keepEmpty?: boolean | undefined
}

/** Styles by the name that a field has on the wire. An `ArrayStyle` is short for `{ array }`. */
export type FieldStyles<Fields = Record<string, unknown>> = {
  readonly [Name in Fields extends unknown ? keyof Fields : never]?: ArrayStyle | FieldStyle | undefined
}

/** Gives the style of a field. */
export type StyleOf = (name: string) => FieldStyle

const checkChoice = (value: unknown, choices: ReadonlyArray<unknown>, path: ReadonlyArray<string>): void => {
  if (value === undefined || choices.includes(value)) return
  throw new Invalid(`must be one of ${choices.map((choice) => JSON.stringify(choice)).join(", ")}`, path)
}

const arrayStyles = ["repeat", "comma", "space", "pipe", "brackets", "indices"]

const isNested = (value: unknown): value is object => typeof value === "object" && value !== null

/** Checks `arrayStyle` and the styles of single fields, which are the option `option`. Throws `Invalid`. */
export const toStyleOf = (array: ArrayStyle | undefined, fields: FieldStyles = {}, option: string): StyleOf => {
  checkChoice(array, arrayStyles, ["arrayStyle"])
  if (!isNested(fields)) throw new Invalid("must be an object", [option])
  const usual = { array }
  const styles = new Map<string, FieldStyle>()
  for (const [name, given] of Object.entries(fields)) {
    const style = isNested(given) ? given : { array: given }
    checkChoice(style.array, arrayStyles, [option, name])
    checkChoice(style.object, ["brackets", "dots", "pairs", "list"], [option, name, "object"])
    checkChoice(style.keepEmpty, [true, false], [option, name, "keepEmpty"])
    styles.set(name, { ...style, array: style.array ?? array })
  }
  return (name) => styles.get(name) ?? usual
}

/** What stands between the items of an array that is written as one value. */
export const separators: Partial<Record<ArrayStyle, string>> = { comma: ",", space: "%20", pipe: "%7C" }

/** The key of the member `name` of an object. `isField` is true for the field itself, and false for what it holds. */
export const memberKey = (key: string, name: string, { object }: FieldStyle, isField: boolean): string =>
  object === "dots" ? `${key}.${name}` : object === "pairs" && isField ? name : `${key}[${name}]`

/** Writes fields as a query string or form. By default `undefined` and `null` are left out, and objects nest as `a[b]=1`. */
export const encodeQuery = (fields: unknown, styles: ArrayStyle | StyleOf, part: string): string => {
  if (!isNested(fields) || Array.isArray(fields)) throw new Invalid("must be an object", [part])
  const pairs: Array<string> = []
  const add = (key: string, value: unknown, style: FieldStyle, path: ReadonlyArray<PropertyKey>): void => {
    if (value === undefined) return
    const encode = (item: unknown): string => encodeComponent(scalar(item, path), path)
    if (value === null || (Array.isArray(value) && value.length === 0)) {
      if (style.keepEmpty) pairs.push(`${encode(key)}=`)
    } else if (!isNested(value)) {
      pairs.push(`${encode(key)}=${encode(value)}`)
    } else if (!Array.isArray(value)) {
      if (style.object === "list") {
        const list = Object.entries(value).flatMap(([name, item]) => (item == null ? [] : [name, scalar(item, path)]))
        return add(key, list, style, path)
      }
      for (const [name, item] of Object.entries(value))
        add(memberKey(key, name, style, path.length === 2), item, style, [...path, name])
    } else {
      const { array = "repeat" } = style
      // Only an index shows where one nested item ends and the next begins.
      const indexed = array === "indices" || value.some(isNested)
      const separator = separators[array]
      if (indexed || separator === undefined) {
        return value.forEach((item, index) =>
          add(indexed ? `${key}[${index}]` : array === "brackets" ? `${key}[]` : key, item, style, [...path, index])
        )
      }
      const items = value.filter((item) => item !== undefined && item !== null).map(encode)
      // A comma in an item is escaped, but a space or a pipe has no second spelling.
      if (items.some((item) => item.includes(separator))) {
        throw new Invalid(`has an item with a ${array} in it, which the server would read as two items`, path)
      }
      if (items.length > 0 || style.keepEmpty) pairs.push(`${encode(key)}=${items.join(separator)}`)
    }
  }
  for (const key of Object.keys(fields))
    add(key, (fields as Record<string, unknown>)[key], typeof styles === "string" ? { array: styles } : styles(key), [
      part,
      key
    ])
  return pairs.join("&")
}

const nameOf = (pair: string): string => decodeComponent(pair.split("=", 1)[0]!)
const valueOf = (pair: string): string => decodeComponent(pair.slice(pair.indexOf("=") + 1))
const keyOf = (pair: string): string => nameOf(pair).replace(/\[\d*\]$/, "")

/** The pairs of a URL's query: each one's decoded name and value, and the pair as it is written. */
export const queryPairs = (url: string): Array<readonly [name: string, value: string, encoded: string]> =>
  splitQuery(url)[1]
    .split("&")
    .filter(Boolean)
    .map((pair) => [nameOf(pair), valueOf(pair), pair])

/** The decoded keys of a URL's query. */
export const queryKeys = (url: string): Array<string> => {
  const keys: Array<string> = []
  for (let start = url.indexOf("?") + 1; start > 0; start = url.indexOf("&", start) + 1) {
    let end = start
    while (end < url.length && url[end] !== "=" && url[end] !== "&") end++
    keys.push(decodeComponent(url.slice(start, end)))
  }
  return keys
}

/** Joins two encoded queries. A key of `strong` replaces every use of that key in `weak`. */
export const mergeQuery = (weak: string, strong: string): string => {
  if (weak === "" || strong === "") return weak + strong
  const taken = new Set(strong.split("&").map(keyOf))
  return [...weak.split("&").filter((pair) => !taken.has(keyOf(pair))), strong].join("&")
}

export const withQuery = (path: string, query: string): string => (query === "" ? path : `${path}?${query}`)

/** Adds the encoded pairs whose keys the URL lacks. */
export const addMissingQuery = (url: string, pairs: string): string => {
  const [path, query] = splitQuery(url)
  return withQuery(path, mergeQuery(pairs, query))
}

/** Whether a URL's query holds a signature, as those of S3, Google Cloud Storage, Azure and CloudFront do. */
export const isSigned = (url: string): boolean => /[?&]([\w.-]*(signature|hmac)|([\w.-]*[_.-])?sig)=/i.test(url)

/** Puts the encoded pairs `own` after a URL's query, and then those of `defaults` whose keys are still missing. */
export const appendQuery = (url: string, own: string, defaults: string): string => {
  const [path, query] = splitQuery(url)
  const taken = new Set(`${query}&${own}`.split("&").map(keyOf))
  const missing = defaults.split("&").filter((pair) => !taken.has(keyOf(pair)))
  const added = [own, ...missing].filter(Boolean)
  return added.length === 0 ? url : withQuery(path, (query === "" ? added : [query, ...added]).join("&"))
}

/** Drops the pairs that have one of the values. */
export const withoutQueryValues = (url: string, values: ReadonlyArray<string>): string => {
  const [path, query] = splitQuery(url)
  const kept = query.split("&").filter((pair) => !values.includes(valueOf(pair)))
  return withQuery(path, kept.join("&"))
}

/** Drops the pairs that stand in the encoded query `pairs`, however the URL encodes them. */
export const withoutQueryPairs = (url: string, pairs: string): string => {
  const [path, query] = splitQuery(url)
  const dropped = pairs.split("&").map(decodeComponent)
  return withQuery(
    path,
    query
      .split("&")
      .filter((pair) => !dropped.includes(decodeComponent(pair)))
      .join("&")
  )
}

/** The encoded pairs that the URL `after` has and `before` lacks, if there are any. */
export const queryPairsAdded = (before: string, after: string): string | undefined => {
  const old = splitQuery(before)[1].split("&").map(decodeComponent)
  return (
    splitQuery(after)[1]
      .split("&")
      .filter((pair) => !old.includes(decodeComponent(pair)))
      .join("&") || undefined
  )
}
