/** Walks the paths of a document, and reads each operation in an order that does not depend on the document's own. */
import type { Document } from "../document/load.js"
import { byKey, expectKinds, isRecord, type Note, type Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"
import type { SchemaGraph } from "../schemas/graph.js"
import { camelCase } from "../source/names.js"
import { isEmpty, readBody } from "./body.js"
import type { Operation, Reading } from "./model.js"
import { declaredParameters, readParameters } from "./parameters.js"
import { readRoute } from "./path.js"
import { readResponses, type Successes } from "./responses.js"

const methods = ["get", "head", "post", "put", "patch", "delete", "options"] as const
/** What a path may hold beside its operations. Amazon's extension is an operation, for any method. */
const besideOperations = /^(\$ref|summary|description|servers|parameters|x-(?!amazon-apigateway-any-method).*)$/s
const lists = { parameters: "a list", servers: "a list", security: "a list" } as const

export const securitySchemes = ({ isSwagger, root }: Document): Array<Place> =>
  (isSwagger ? root.members("securityDefinitions") : root.at("components").members("securitySchemes")).sort(byKey)

const needsCredentials = (owner: Place): boolean => owner.items("security").some((one) => one.members().length > 0)

/** `GET /pets/{id}` gives `getPetsById`. */
const nameFromPath = (method: string, path: string): string =>
  camelCase(`${method} ${path.replace(/\{([^{}]*)\}/g, " by $1 ")}`)

/** `notes` gets what concerns no operation that is written. */
export const readOperations = (
  document: Document,
  refs: Refs,
  graph: SchemaGraph,
  notes: Array<Note>
): Array<Operation> => {
  const { root } = document
  expectKinds(root, { ...lists, parameters: "an object", paths: "an object", components: "an object" }, notes)
  const paths = root.has("paths") ? refs.follow(root.at("paths"), notes) : undefined
  const found = [...(paths?.members() ?? []), ...root.members("x-ms-paths")]
    .filter(({ key }) => !key.startsWith("x-"))
    .sort(byKey)
    .flatMap((entry) => {
      const target = refs.follow(entry, notes) ?? entry
      const item = target.has("parameters") ? target : entry
      const members = new Map([...target.members(), ...entry.members()].map((one) => [one.key.toLowerCase(), one]))
      if (target.value != null && !isRecord(target.value)) notes.push(target.note("is not an object, and is ignored"))
      expectKinds(target, lists, notes)
      for (const [key, one] of members) {
        if (!besideOperations.test(key) && !methods.some((method) => method === key))
          notes.push(one.note("is not a method that an endpoint can have, and is skipped"))
      }
      return methods.flatMap((method) => {
        const place = members.has(method) ? refs.follow(members.get(method)!, notes) : undefined
        if (place === undefined) return []
        if (!isRecord(place.value) && place.value !== null)
          return (notes.push(place.note("is not an operation, and is skipped")), [])
        const servers = [place, entry, target].map((one) => one.items("servers")).find(({ length }) => length > 0)
        return [{ entry, item, method, place, servers: servers ?? [] }]
      })
    })
  for (const key of ["webhooks", "x-webhooks"].filter((one) => root.members(one).length > 0)) {
    notes.push(root.at(key).note("are requests that the server makes, so they get no endpoints"))
  }
  const credentials = new Set(
    securitySchemes(document).map((entry) => {
      const scheme = refs.follow(entry, []) ?? entry
      return `${scheme.text("in")} ${scheme.text("in") === "header" ? scheme.text("name")?.toLowerCase() : scheme.text("name")}`
    })
  )
  // A document that never says who needs credentials, as GitHub's, leaves that to the client.
  const saysSecurity = found.some(({ place }) => needsCredentials(place))
  const withoutScheme = (server: Place): string | undefined => server.text("url")?.replace(/^https?:|\/$/g, "")
  const [usualServer] = root.items("servers").map(withoutScheme)
  const schemes = new Set(securitySchemes(document).map(({ key }) => key))

  return found.flatMap(({ entry, item, method, place, servers }): Array<Operation> => {
    const reading: Reading = { document, refs, graph, notes: [] }
    expectKinds(place, { ...lists, responses: "an object" }, reading.notes)
    const declared = declaredParameters(item, place, reading)
    const route = readRoute(entry, declared, reading)
    if (route === undefined) return (notes.push(...reading.notes), [])
    const parameters = readParameters(declared, credentials, reading)
    let chosen = readBody(place, declared, reading)
    if (chosen && (method === "get" || method === "head")) {
      if (!isEmpty(chosen.body))
        reading.notes.push(chosen.place.note(`a ${method.toUpperCase()} request cannot have a body; it is skipped`))
      chosen = undefined
    }
    if (place.members("callbacks").length > 0)
      reading.notes.push(place.at("callbacks").note("are requests that the server makes, so they get no endpoints"))
    const responses = readResponses(place, reading)
    const owner = [place, root].find((one) => Array.isArray(one.get("security")))
    for (const scheme of owner?.items("security").flatMap((one) => one.members()) ?? []) {
      if (!schemes.has(scheme.key))
        reading.notes.push(scheme.note("is not a declared scheme, so it gets no constructor"))
    }
    const server = servers.some((one) => withoutScheme(one) === usualServer) ? undefined : servers[0]?.text("url")
    const id = place.text("operationId")
    const wish = camelCase(id ?? "") || nameFromPath(method, entry.key)
    const operation = ({ accept, success }: Successes, suffix: string): Operation => ({
      ...parameters,
      ...route,
      place,
      method,
      id,
      wish: wish + suffix,
      tags: [...new Set(place.strings("tags"))],
      isPublic: owner ? !needsCredentials(owner) : saysSecurity,
      server,
      query: [...route.query, ...parameters.query],
      fixedHeaders: [
        ...(accept ? [["accept", accept] as const] : []),
        ...(chosen?.contentType ? [["content-type", chosen.contentType] as const] : []),
        ...parameters.fixedHeaders
      ],
      body: chosen?.body,
      success,
      errors: responses.errors,
      notes: reading.notes
    })
    if (server !== undefined) reading.notes.push(servers[0]!.note("is another server; give it as the call's baseUrl"))
    return [operation(responses, ""), ...(responses.streamed ? [operation(responses.streamed, "Stream")] : [])]
  })
}
