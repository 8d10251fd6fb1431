/** Writes query strings and forms, and adds or removes pairs without changing how the others are encoded. */
import { Invalid } from "./invalid.js"
import { decodeComponent, encodeComponent, scalar, splitQuery } from "./url.js"

/** How an array is written: `a=1&a=2`, `a=1,2`, `a[]=1&a[]=2` or `a[0]=1&a[1]=2`. */
export type ArrayStyle = "repeat" | "comma" | "brackets" | "indices"

export const checkArrayStyle = (style: ArrayStyle = "repeat"): ArrayStyle => {
  if (["repeat", "comma", "brackets", "indices"].includes(style)) return style
  throw new Invalid('must be "repeat", "comma", "brackets" or "indices"', ["arrayStyle"])
}

const isNested = (value: unknown): value is object => typeof value === "object" && value !== null

/** Writes fields as a query string or form. `undefined` and `null` are left out, and objects nest as `a[b]=1`. */
export const encodeQuery = (fields: unknown, style: ArrayStyle, part: string): string => {
  if (!isNested(fields) || Array.isArray(fields)) throw new Invalid("must be an object", [part])
  const pairs: Array<string> = []
  const add = (key: string, value: unknown, path: ReadonlyArray<PropertyKey>): void => {
    if (value === undefined || value === null) return
    const encode = (item: unknown): string => encodeComponent(scalar(item, path), path)
    if (!isNested(value)) {
      pairs.push(`${encode(key)}=${encode(value)}`)
    } else if (!Array.isArray(value)) {
      for (const [name, item] of Object.entries(value)) add(`${key}[${name}]`, item, [...path, name])
    } else if (style === "comma" && !value.some(isNested)) {
      const items = value.filter((item) => item !== undefined && item !== null)
      if (items.length > 0) pairs.push(`${encode(key)}=${items.map(encode).join(",")}`)
    } else {
      // Only an index shows where one nested item ends and the next begins.
      const indexed = style === "indices" || value.some(isNested)
      value.forEach((item, index) =>
        add(indexed ? `${key}[${index}]` : style === "brackets" ? `${key}[]` : key, item, [...path, index])
      )
    }
  }
  for (const [key, value] of Object.entries(fields)) add(key, value, [part, key])
  return pairs.join("&")
}

const keyOf = (pair: string): string => decodeComponent(pair.split("=", 1)[0]!).replace(/\[\d*\]$/, "")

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

/** Drops the pairs that have one of the values. */
export const withoutQueryValues = (url: string, values: ReadonlyArray<string>): string => {
  const [path, query] = splitQuery(url)
  const kept = query.split("&").filter((pair) => !values.includes(decodeComponent(pair.slice(pair.indexOf("=") + 1))))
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
