/** Writes the base URLs of a document: a constant for each server, or a function where the server has variables. */
import type { Document } from "../document/load.js"
import type { Note, Place } from "../document/place.js"
import type { Module } from "./module.js"
import { camelCase, Names } from "./names.js"
import { block, comment, key, literal, spaced, unionType } from "./text.js"

/** Swagger 2.0 gives the pieces of a URL. They are put together as servers of OpenAPI 3, with HTTPS first. */
const swaggerServers = (root: Place): Array<Place> => {
  const [host, basePath = ""] = [root.text("host"), root.text("basePath")]
  const path = basePath === "" || basePath.startsWith("/") ? basePath : `/${basePath}`
  if (!host) return path === "" ? [] : [root.at("basePath").with({ url: path })]
  const schemes = ["https", "http"].filter((scheme) => root.strings("schemes").includes(scheme))
  return (schemes.length > 0 ? schemes : ["https"]).map((scheme) =>
    root.at("host").with({ url: `${scheme}://${host}${path}`, name: scheme })
  )
}

const writeServer = (module: Module, name: string, server: Place, notes: Array<Note>): void => {
  const pieces = server.text("url")!.split(/\{([^{}]+)\}/)
  const doc = comment([server.text("description")])
  if (pieces.length === 1) return module.declare(name, doc, ["const", ` = ${literal(pieces[0]!)}`])
  const variables = server.at("variables")
  const usual = (variable: string): string | undefined => variables.at(variable).text("default")
  const names = [...new Set(pieces.filter((_, at) => at % 2 === 1))]
  const members = names.map((one) => {
    const variable = variables.at(one)
    const values = [
      ...new Set([...variable.strings("enum"), ...(variable.has("enum") ? variable.strings("default") : [])])
    ]
    if (usual(one) === undefined) notes.push(server.note(`the variable ${one} has no default, so it must be given`))
    const doc = comment([variable.text("description"), usual(one) && `Default: \`${usual(one)}\`.`])
    return `${doc}readonly ${key(one)}${usual(one) === undefined ? "" : "?"}:${spaced(values.length > 0 ? unionType(values.map(literal)) : "string")}`
  })
  const parts = pieces.flatMap((piece, at) => {
    if (at % 2 === 0) return piece === "" ? [] : literal(piece)
    const value = key(piece) === piece ? `variables.${piece}` : `variables[${literal(piece)}]`
    return usual(piece) === undefined ? value : `(${value} ?? ${literal(usual(piece)!)})`
  })
  // An empty object has a `constructor` and the like, which is no string.
  const isOptional = names.every((one) => usual(one) !== undefined && !(one in Object.prototype))
  module.declare(name, doc, [
    "const",
    ` = (variables: ${block(members, "")}${isOptional ? " = {}" : ""}): string =>\n  ${parts.join(" + ")}`
  ])
}

export const writeServers = (module: Module, { isSwagger, root }: Document, notes: Array<Note>): void => {
  const servers = (isSwagger ? swaggerServers(root) : root.items("servers")).filter((server) => {
    if (server.text("url") === undefined) notes.push(server.note("has no url, and is skipped"))
    return server.text("url") !== undefined
  })
  const [first] = servers
  if (first === undefined) return
  const names = new Names()
  const url = first
    .text("url")!
    .replace(/\{([^{}]+)\}/g, (text, name: string) => first.at("variables").at(name).text("default") ?? text)
  const isWhole = /^https?:\/\/[^{}]+$/i.test(url)
  const doc = isWhole
    ? "The first server of the document."
    : "The first server of the document. It is not a whole URL, so complete it."
  module.declare(names.take("baseUrl"), comment([doc]), ["const", ` = ${literal(url)}`])
  if (servers.length === 1 && url === first.text("url")) return
  for (const server of servers) {
    const label = server.text("name") ?? server.text("x-name") ?? server.text("description") ?? ""
    writeServer(module, names.take(camelCase(label.length <= 40 ? label : "", "server")), server, notes)
  }
}
