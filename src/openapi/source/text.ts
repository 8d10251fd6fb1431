/** The only ways in which a document's text gets into source code: as a string literal, a key or a comment. */
import type { Literal } from "../schemas/model.js"

/** Characters that end a line, or that make text show as something other than it is. */
export const invisible = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\p{Cs}\ufeff]/gu

export const escapeInvisible = (text: string): string =>
  text.replace(invisible, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const literal = (value: Literal): string => escapeInvisible(JSON.stringify(value))

/** A key of an object or an interface. Only in brackets is `__proto__` an ordinary key. */
export const key = (name: string): string =>
  name === "__proto__" ? '["__proto__"]' : /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name)

/** Tools act on `@deprecated` or `@ts-ignore` at the start of a word, and on a few marks anywhere. */
const inert = (line: string): string =>
  line
    .replace(invisible, " ")
    .replaceAll("*/", "*\\/")
    .replace(/@(?=internal|license|preserve|jsx|__|cc_on|vite)/gi, "&#64;")
    .replace(/(?<![\w\\])@/g, "\\@")
    .replace(/#(?=__|\s*source(Mapping)?URL)/g, "&#35;")
    .trimEnd()

/** A doc comment and its line break, or nothing where there is nothing to say. */
export const comment = (paragraphs: ReadonlyArray<string | undefined>, deprecated: boolean = false): string => {
  const text = [...new Set(paragraphs.map((one) => one?.trim()).filter(Boolean))].join("\n\n")
  const lines = [...(text === "" ? [] : text.split(/\r\n?|\n/).map(inert)), ...(deprecated ? ["@deprecated"] : [])]
  if (lines.length <= 1) return lines.length === 0 ? "" : `/** ${lines[0]} */\n`
  return `/**\n${lines.map((line) => (line === "" ? " *" : ` * ${line}`)).join("\n")}\n */\n`
}

export const indent = (text: string): string => `  ${text.replaceAll("\n", "\n  ")}`

const fits = (items: ReadonlyArray<string>): boolean =>
  items.reduce((sum, item) => sum + item.length + 2, 0) <= 72 && !items.some((item) => item.includes("\n"))

/** Items between braces, one on each line. */
export const block = (items: ReadonlyArray<string>, separator: string = ","): string =>
  items.length === 0 ? "{}" : `{\n${indent(items.join(`${separator}\n`))}\n}`

/** An object or its type, on one line if it is short. */
export const braces = (items: ReadonlyArray<string>, of: "value" | "type" = "value"): string =>
  items.length > 0 && fits(items)
    ? `{ ${items.join(of === "type" ? "; " : ", ")} }`
    : block(items, of === "type" ? "" : ",")

export const call = (name: string, ...items: ReadonlyArray<string>): string => callWith(name, items)

/** A call whose list of arguments may be too long to spread. An object may span lines beside one short argument. */
export const callWith = (name: string, items: ReadonlyArray<string>): string => {
  const hugs = items.length === 2 && items[0]!.startsWith("{") && fits(items.slice(1))
  return items.length === 1 || hugs || fits(items)
    ? `${name}(${items.join(", ")})`
    : `${name}(\n${indent(items.join(",\n"))}\n)`
}

/** A union of types. A long one starts on a new line. */
export const unionType = (members: ReadonlyArray<string>): string =>
  fits(members) || members.length < 3
    ? members.join(" | ")
    : `\n${indent(members.map((one) => `| ${one.replaceAll("\n", "\n  ")}`).join("\n"))}`

/** What follows a colon or an equals sign. */
export const spaced = (text: string): string => (text.startsWith("\n") ? text : ` ${text}`)
