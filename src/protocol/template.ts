/** Reads an endpoint's path, and fills its placeholders so that no value can change the route. */
import { Invalid } from "./invalid.js"
import { encodeComponent, joinPath, scalar, splitQuery } from "./url.js"

export interface Placeholder {
  readonly name: string
  /** How it begins: `:name`, or one of RFC 6570's `{name}`, `{+name}`, `{.name}` and `{;name}`. */
  readonly kind: ":" | "{" | "{+" | "{." | "{;"
  /** Whether it ends in `*`, which writes each item or member as a value of its own. */
  readonly explode: boolean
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
      let operator = plus
      let star: string | undefined
      if (word === undefined && !plus && !isParam(name))
        [, operator, name = "", star] = /^([.;]?)(.*?)(\*?)$/s.exec(name)!
      if (word === undefined && !isParam(name)) return text
      const kind = word ? ":" : (`{${operator}` as Placeholder["kind"])
      return mark + (found.push({ name, kind, explode: !!star }) - 1) + mark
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

/** Writes a value as RFC 6570 does: `a,b`, `.a.b`, `;id=a;id=b`, and for an object `x,1,y,2` or `x=1,y=2`. */
const expand = ({ explode, kind, name }: Placeholder, value: unknown, where: ReadonlyArray<string>): string => {
  const encode = (item: unknown): string =>
    (kind === "{+" ? encodeSegments : encodePiece)(scalar(item, where), where, false)
  const hasMembers = typeof value === "object" && value !== null && !Array.isArray(value)
  const items = hasMembers
    ? Object.entries(value).flatMap((pair) => (pair[1] == null ? [] : pair.map(encode).join(explode ? "=" : ",")))
    : Array.from(Array.isArray(value) ? value : [value], encode)
  if (items.length === 0) throw new Invalid("must not be empty", where)
  const start = kind === "{." ? "." : kind !== "{;" ? "" : explode && hasMembers ? ";" : `;${encode(name)}=`
  return start + items.join((explode && start) || ",")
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
    if (
      kind === "{." ||
      kind === "{;" ||
      (kind === "{" ? typeof value === "object" : kind === "{+" && Array.isArray(value))
    ) {
      path += expand(placeholders[index]!, value, where)
    } else if (kind === "{+") {
      path += encodeSegments(scalar(value, where), where, after === "" && index === placeholders.length - 1)
    } else path += encodePiece(scalar(value, where), where)
    path += after
  }
  return path
}
