/** Reads the parameters of an operation that go in its query, headers and cookies. */
import { transportHeaders } from "../../protocol/headers.js"
import type { Place } from "../document/place.js"
import { listedIn } from "../schemas/analysis.js"
import { describeValue } from "../schemas/graph.js"
import { nodeOf, type SchemaNode, stringNode } from "../schemas/model.js"
import { mediaOf } from "./media.js"
import type { Operation, Parameter, Reading } from "./model.js"
import { cookieWriting, headerWriting, queryWriting } from "./styles.js"

export const locationOf = (place: Place): string => place.text("in")?.toLowerCase() ?? ""

const identityOf = (place: Place): string =>
  `${locationOf(place)} ${locationOf(place) === "header" ? place.text("name")?.toLowerCase() : place.text("name")}`

/** The parameters of a path and of its operation, where the operation's replace the path's. */
export const declaredParameters = (item: Place, operation: Place, { document, notes, refs }: Reading): Array<Place> => {
  const locations = ["path", "query", "header", "cookie", ...(document.isSwagger ? ["body", "formdata"] : [])]
  const found = new Map<string, Place>()
  for (const owner of [item, operation]) {
    const own = new Set<string>()
    for (const entry of owner.items("parameters")) {
      const place = refs.follow(entry, notes)
      if (place === undefined) continue
      const name = place.text("name") ?? (locationOf(place) === "body" ? "body" : "")
      if (name === "" || !locations.includes(locationOf(place))) {
        notes.push(entry.note("has no name or no known location, and is skipped"))
      } else if (name === "__proto__" && locationOf(place) !== "path") {
        notes.push(entry.note("a parameter named __proto__ cannot be encoded safely, and is skipped"))
      } else {
        if (own.has(identityOf(place))) notes.push(entry.note("repeats a parameter, and replaces it"))
        own.add(identityOf(place))
        found.set(identityOf(place), place)
      }
    }
  }
  return [...found.values()]
}

/** `write` gives the style of a parameter that has a schema and no `content`. */
export const readParameter = <Writing>(
  place: Place,
  reading: Reading,
  write: (place: Place, node: SchemaNode, reading: Reading) => Writing
): Parameter & Partial<Writing> => {
  const [content] = place.members("content")
  // In Swagger 2.0 the parameter is its own schema.
  const schema = content?.at("schema") ?? (place.has("schema") ? place.at("schema") : place)
  let node = reading.graph.node([schema], reading.notes)
  if (node.shape.kind === "array" && node.shape.item.shape.kind === "array" && reading.document.isSwagger) {
    reading.notes.push(place.at("items").note("is a list within a list; give each inner list as one text"))
    node = nodeOf({ ...node.shape, item: stringNode })
  }
  const isJson = content !== undefined && mediaOf(content.key, content, schema, reading).format === "json"
  return {
    name: place.text("name")!,
    node,
    required: place.is("required"),
    description: describeValue(place.text("description") ?? schema.text("description"), schema),
    deprecated: place.is("deprecated"),
    ...((isJson ? { text: "json" } : write(place, node, reading)) as Partial<Writing>)
  }
}

/** The headers that the library or the client sets, so that a call need not give them. */
const isManaged = (name: string): boolean =>
  /^(accept|authorization|content-(type|length)|host|user-agent)$/i.test(name)

/** The headers about the connection itself. */
const isOfTransport = (name: string): boolean => ["connection", ...transportHeaders].includes(name.toLowerCase())

/** `credentials` holds the location and name of each API key, as in `header x-api-key`. */
export const readParameters = (
  declared: ReadonlyArray<Place>,
  credentials: ReadonlySet<string>,
  reading: Reading
): Pick<Operation, "query" | "headers" | "cookies" | "fixedHeaders"> => {
  const read = (location: string, write: typeof queryWriting): Array<Parameter> =>
    declared
      .filter((place) => locationOf(place) === location)
      .flatMap((place) => {
        const parameter = readParameter(place, reading, write)
        if (location === "header" && !/^[\w!#$%&'*+.^`|~-]+$/.test(parameter.name)) {
          reading.notes.push(place.note("is not a valid name for a header, and is skipped"))
          return []
        }
        if (location === "header" && isOfTransport(parameter.name)) {
          reading.notes.push(place.note("is a header that belongs to the transport, and is skipped"))
          return []
        }
        const isSupplied = credentials.has(identityOf(place)) || (location === "header" && isManaged(parameter.name))
        return { ...parameter, required: parameter.required && !isSupplied }
      })
  const headers = read("header", headerWriting)
  const isFixed = (header: Parameter): boolean =>
    header.required && !header.text && listedIn(header)?.length === 1 && /^[ -~]+$/.test(String(listedIn(header)![0]))
  const cookies = read("cookie", cookieWriting)
  return {
    query: read("query", queryWriting),
    headers: headers.filter((header) => !isFixed(header) && !(cookies.length > 0 && /^cookie$/i.test(header.name))),
    cookies,
    fixedHeaders: headers.filter(isFixed).map((header) => [header.name.toLowerCase(), String(listedIn(header)![0])])
  }
}
