/**
 * Turns a document into source files. The steps are folders:
 *
 * - `document/` reads the files, and follows references.
 * - `schemas/` and `operations/` work out what the document means, whatever its version.
 * - `source/` writes that as TypeScript.
 */
import { Invalid } from "../protocol/invalid.js"
import type { Document } from "./document/load.js"
import { byText, type Note } from "./document/place.js"
import { Refs } from "./document/refs.js"
import type { Operation } from "./operations/model.js"
import { readOperations, securitySchemes } from "./operations/read.js"
import { analyze } from "./schemas/analysis.js"
import { SchemaGraph } from "./schemas/graph.js"
import { EndpointWriter, rootsOf } from "./source/endpoints.js"
import { Module } from "./source/module.js"
import { camelCase, fileNames, Names } from "./source/names.js"
import { type Context, SchemaWriter } from "./source/schemas.js"
import { writeSecurity } from "./source/security.js"
import { writeServers } from "./source/servers.js"
import { supportSource } from "./source/support.js"
import { comment, literal } from "./source/text.js"
import { inOrder, reachedFrom, Variants } from "./source/variants.js"
import { groupByTag, select, type Tag } from "./tags.js"

export interface Options {
  /** Tags and operations to keep. Default: all. */
  readonly only?: ReadonlyArray<string> | undefined
  readonly lenient?: boolean | undefined
}

export interface Generated {
  /** The source of each file, by its name. */
  readonly files: ReadonlyMap<string, string>
  /** What was skipped or loosened. */
  readonly notes: ReadonlyArray<Note>
  readonly endpoints: ReadonlyArray<{
    readonly namespace: string
    readonly name: string
    readonly operation: Operation
  }>
}

/** A file, and the namespace that the index exports it as. */
interface Placed {
  readonly namespace: string
  readonly module: Module
  readonly description: string | undefined
}

const writeTag = (
  tag: Tag,
  kept: ReadonlySet<Operation>,
  context: Context,
  written: { length: number }
): Module | undefined => {
  const members = tag.members.filter(({ operation }) => kept.has(operation)).sort((a, b) => byText(a.name, b.name))
  if (members.length === 0) return undefined
  const module = new Module(tag.file, written)
  for (const { home, name, operation } of members) {
    if (home === undefined) new EndpointWriter(context, module, tag.names, name).write(operation)
    else
      module.add(
        `export { ${home.name === name ? name : `${home.name} as ${name}`} } from ${literal(`./${home.file}.js`)}`
      )
  }
  return module
}

/** Throws `Invalid`. */
export const generate = (document: Document, { lenient = false, only }: Options = {}): Generated => {
  const refs = new Refs(document)
  const graph = new SchemaGraph(document, refs)
  const general: Array<Note> = []
  const operations = readOperations(document, refs, graph, general)
  const roots = new Map(operations.map((operation) => [operation, rootsOf(operation)]))
  const allRoots = [...roots.values()].flat()
  const analysis = analyze(
    allRoots.map(({ node }) => node),
    graph.shared,
    lenient
  )
  graph.nameTargets()
  const variants = new Variants(analysis, allRoots, graph.shared)

  const [files, namespaces] = [fileNames(), new Names()]
  const tags = groupByTag(document, operations, files, namespaces)
  const kept = only ? select(tags, only) : new Set(operations)
  const written = { length: 0 }
  // A tag keeps its name, even if that is `Servers`.
  const [schemas, servers, security] = ["Schemas", "Servers", "Security"].map((wish) => {
    const namespace = namespaces.take(namespaces.has(wish) ? `Api${wish}` : wish)
    return { namespace, module: new Module(files.take(camelCase(namespace)), written), description: undefined }
  }) as [Placed, Placed, Placed]

  const context: Context = { variants, analysis, lenient, schemas: schemas.module }
  const used = [...kept]
    .flatMap((operation) => roots.get(operation)!)
    .map(({ direction, node }) => variants.get(node, direction))
  const reached = reachedFrom(only ? used : [...used, ...variants.shared])
  for (const variant of inOrder(reached)) new SchemaWriter(context, schemas.module, variant).declare(variant.name!)
  const own: Array<Note> = []
  writeServers(servers.module, document, own)
  writeSecurity(security.module, securitySchemes(document), refs, own)
  const placed = [
    ...tags.flatMap((tag) => {
      const module = writeTag(tag, kept, context, written)
      return module ? [{ ...tag, module }] : []
    }),
    ...[schemas, security, servers].filter(({ module }) => !module.isEmpty)
  ]

  const all = [
    ...document.notes,
    ...(only ? [] : general),
    ...own,
    ...[...kept].flatMap(({ notes }) => notes),
    ...reached.flatMap(({ node }) => node.notes)
  ]
  const notes = [...new Map(all.map((note) => [`${note.where} ${note.message}`, note]))]
    .sort(([a], [b]) => byText(a, b))
    .map(([, note]) => note)
  const refused = notes.filter((note) => note.refused)
  if (refused.length > 0)
    throw new Invalid(
      `${refused[0]!.where}: ${refused[0]!.message}${refused.length > 1 ? ` (and ${refused.length - 1} more)` : ""}`
    )

  const exports = placed.map(
    ({ description, module, namespace }) =>
      `${comment([description])}export * as ${namespace} from ${literal(`./${module.file}.js`)}\n`
  )
  const helpers = new Set(placed.flatMap(({ module }) => [...module.helpers]))
  return {
    files: new Map([
      ["index.ts", exports.join("") || "export {}\n"],
      ...placed.map(({ module }) => [`${module.file}.ts`, module.source] as const),
      ...(helpers.size > 0 ? [["support.ts", supportSource(helpers)] as const] : [])
    ]),
    notes,
    endpoints: tags.flatMap(({ members, namespace }) =>
      members
        .filter(({ home, operation }) => !home && kept.has(operation))
        .map(({ name, operation }) => ({ namespace, name, operation }))
    )
  }
}
