/** Reads an endpoint's path, and fills its placeholders so that no value can change the route. */
import { Invalid } from "./invalid.js"
import { encodeComponent, joinPath, scalar, splitQuery } from "./url.js"

export interface Placeholder {
  readonly name: string
  /** How it is written: `:name`, `{name}` or `{+name}`. */
  readonly kind: ":" | "{" | "{+"
}

/** A path, cut so that `literals[0] + value + literals[1] + …` fills it. */
export interface Template {
  readonly literals: ReadonlyArray<string>
  readonly placeholders: ReadonlyArray<Placeholder>
  readonly query: string
}

/** `:name` must start a segment. Braces may stand anywhere in one, and are plain text unless `isParam` knows the name. */
export const parseTemplate = (path: string, isParam: (name: string) => boolean): Template => {
  if (/^\/?[a-z][a-z\d+.-]*:\/\//i.test(path)) {
    throw new Invalid("must be relative to the base URL; pass a whole URL as the call's `url` option", ["path"])
  }
  if (/[#\\]|(^|\/)(\.|%2e){1,2}(\/|\?|$)/i.test(path)) {
    throw new Invalid("must not hold a fragment, a backslash or a dot segment", ["path"])
  }
  // The URL parser escapes braces, so each placeholder goes through it as a number between marks that the path lacks.
  let mark = "~"
  while (path.includes(mark)) mark += "~"
  const found: Array<Placeholder> = []
  const marked = joinPath("", path).replace(/^[^?]+/, (route) =>
    route.replace(/(?<=\/):(\w+)|\{(\+?)([^{}/]+)\}/g, (text, word?: string, plus?: string, name: string = word!) => {
      if (word === undefined && !isParam(name)) return text
      return mark + (found.push({ name, kind: word ? ":" : plus ? "{+" : "{" }) - 1) + mark
    })
  )
  const url = new URL(`http://host${marked}`)
  const pieces = (splitQuery(path)[0] === "" ? "" : url.pathname).split(new RegExp(`${mark}(\\d+)${mark}`))
  const literals = pieces.filter((_, index) => index % 2 === 0)
  // A value could complete the escape, and make a dot or a slash of it.
  if (literals.slice(0, -1).some((literal) => /%[\da-f]?$/i.test(literal))) {
    throw new Invalid("must not have an unfinished % escape before a placeholder", ["path"])
  }
  const placeholders = pieces.filter((_, index) => index % 2 === 1).map((at) => found[Number(at)]!)
  return { literals, placeholders, query: url.search.slice(1) }
}

/**
 * URL parsers resolve dot segments even when they are percent-encoded, and servers merge slashes. A segment can only
 * be empty, `.` or `..` if each piece of it is, so refusing such pieces also covers neighbours, as in `/{a}{b}`.
 */
const encodePiece = (text: string, where: ReadonlyArray<string>): string => {
  if (text === "" || text === "." || text === "..") throw new Invalid('must not be empty, "." or ".."', where)
  return encodeComponent(text, where)
}

/** A value that ends the path may end in a slash, as the name of a folder does. */
const encodeSegments = (text: string, where: ReadonlyArray<string>, endsPath: boolean): string => {
  if (/(^|\/)\.{0,2}(\/|$)/.test(endsPath ? text.replace(/\/$/, "") : text)) {
    throw new Invalid('must not start with a slash, or have a segment that is empty, "." or ".."', where)
  }
  return encodeComponent(text, where).replaceAll("%2F", "/")
}

/** Fills a template. Throws `Invalid` for a value that would change the route. */
export const fillTemplate = (
  { literals, placeholders }: Template,
  params: Readonly<Record<string, unknown>> | undefined
): string => {
  let path = literals[0]!
  for (let index = 0; index < placeholders.length; index++) {
    const { kind, name } = placeholders[index]!
    const where = ["params", name]
    const value = params?.[name]
    const after = literals[index + 1]!
    if (kind !== ":" && Array.isArray(value)) {
      if (value.length === 0) throw new Invalid("must not be empty", where)
      const encode = kind === "{" ? encodePiece : encodeSegments
      path += Array.from(value, (item) => encode(scalar(item, where), where, false)).join(",")
    } else if (kind === "{+") {
      path += encodeSegments(scalar(value, where), where, after === "" && index === placeholders.length - 1)
    } else path += encodePiece(scalar(value, where), where)
    path += after
  }
  return path
}
