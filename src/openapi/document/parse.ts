/** Turns the bytes of one file into plain data, within limits that make a hostile file fail quickly. */
import yaml from "js-yaml"
import { decodeText } from "../../protocol/charset.js"
import { Invalid } from "../../protocol/invalid.js"

/** The most that a document may hold, over all its files. */
export const limits = { bytes: 128 * 2 ** 20, files: 10_000, values: 5_000_000, depth: 200 } as const

const tooDeep = (): Invalid => new Invalid(`is nested more than ${limits.depth} levels deep`)

/** UTF-16 with no byte-order mark shows in the zero byte of its first character. */
const toText = (bytes: Uint8Array): string => {
  const charset = bytes[0] === 0 ? "utf-16be" : bytes[1] === 0 ? "utf-16le" : "utf-8"
  try {
    return decodeText(bytes, `text/plain; charset=${charset}`)
  } catch {
    const text = new TextDecoder(charset).decode(bytes)
    const line = text.slice(0, text.indexOf("\ufffd")).split("\n").length
    throw new Invalid(`is not UTF-8 or UTF-16 text (line ${line}). Save it as UTF-8`)
  }
}

/** YAML 1.2 with `<<`. A date stays the text that was written, as it would in JSON. */
const yamlSchema = yaml.CORE_SCHEMA.extend({
  implicit: [new yaml.Type("tag:yaml.org,2002:merge", { kind: "scalar", resolve: (text) => text === "<<" })]
})

const repeated = (line: number): string => `a key is repeated (line ${line}); the last of each counts`

const parseYaml = (text: string, warn: (message: string) => void, lastKeyWins: boolean = false): unknown => {
  const options = { schema: yamlSchema, json: lastKeyWins, maxDepth: limits.depth, maxTotalMergeKeys: 1_000_000 }
  try {
    return yaml.load(text, options)
  } catch (thrown) {
    if (!(thrown instanceof yaml.YAMLException)) throw thrown
    const { mark, reason } = thrown
    const line = mark ? ` (line ${mark.line + 1})` : ""
    if (lastKeyWins) throw new Invalid(`is not valid JSON or YAML: ${reason}${line}`)
    // A repeated key is the one fault that this second reading lets through.
    const value = parseYaml(text, warn, true)
    warn(repeated(mark.line + 1))
    return value
  }
}

/** Where valid JSON first repeats a key of an object, which `JSON.parse` passes over. */
const repeatedKeyAt = (json: string): number | undefined => {
  const open: Array<Set<string>> = []
  let [start, end] = [0, 0]
  for (let at = 0; at < json.length; at++) {
    const char = json[at]
    if (char === '"') {
      for (start = at++; json[at] !== '"'; at++) if (json[at] === "\\") at++
      end = at
    } else if (char === "{") open.push(new Set())
    else if (char === "}") open.pop()
    else if (char === ":") {
      const [keys, key] = [open.at(-1)!, json.slice(start, end)]
      if (keys.has(key)) return start
      keys.add(key)
    }
  }
  return undefined
}

export interface Parsed {
  readonly value: unknown
  /** How many values it holds, with each use of a YAML alias counted in full. */
  readonly values: number
  /** Whether a `$ref` in it names another file. */
  readonly hasLinks: boolean
}

/** Throws `Invalid`. `room` is how many values the document may still hold. */
export const parse = (bytes: Uint8Array, room: number, warn: (message: string) => void): Parsed => {
  const text = toText(bytes)
  let value: unknown
  let isJson = true
  try {
    value = JSON.parse(text)
  } catch {
    isJson = false
    value = parseYaml(text, warn)
  }
  let values = 0
  let hasLinks = false
  const measure = (item: unknown, depth: number): void => {
    if (++values > room) throw new Invalid(`has more than ${limits.values} values, with YAML aliases written out`)
    if (typeof item !== "object" || item === null) return
    if (depth >= limits.depth) throw tooDeep()
    if ("$ref" in item && typeof item.$ref === "string" && item.$ref[0] !== "#") {
      hasLinks ||= !/^https?:/i.test(item.$ref)
      // The library stops at a reference that is no URL, even in an example. As a fragment, it only leads nowhere.
      if (!URL.canParse(item.$ref, "file:///")) item.$ref = `#${item.$ref}`
    }
    for (const inner of Object.values(item)) measure(inner, depth + 1)
  }
  measure(value, 0)
  const at = isJson ? repeatedKeyAt(text) : undefined
  if (at !== undefined) warn(repeated(text.slice(0, at).split("\n").length))
  return { value, values, hasLinks }
}
