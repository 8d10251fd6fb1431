/**
 * Reads a document and the files that it refers to. The library finds the files, and reads each through `read` here,
 * which keeps it off the network and inside the project. They are not merged into one, so each schema keeps its name and
 * each message its file.
 */
import * as fs from "node:fs"
import * as path from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { describe, Invalid } from "../../protocol/invalid.js"
import { limits, parse } from "./parse.js"
import { isRecord, type Note, Place } from "./place.js"

/** Why a file was not read. */
export interface Unread {
  readonly message: string
  readonly refused: boolean
}

export interface Document {
  readonly root: Place
  readonly isSwagger: boolean
  /** Each file, by its path. */
  readonly files: ReadonlyMap<string, Place | Unread>
  readonly notes: ReadonlyArray<Note>
}

/** The path of a URL that names a file on this machine. */
export const localPath = (url: URL | string): string | undefined => {
  try {
    return new URL(url).host === "" ? fileURLToPath(url) : undefined
  } catch {
    return undefined
  }
}

const isInside = (folder: string, file: string): boolean => {
  const steps = path.relative(fs.realpathSync(folder), file)
  return steps.split(path.sep)[0] !== ".." && !path.isAbsolute(steps)
}

const versionOf = (root: Place): string | undefined => root.text("openapi") ?? root.text("swagger")

const checkVersion = (root: Place, notes: Array<Note>): void => {
  const version = versionOf(root)
  if (!isRecord(root.value) || version === undefined) {
    throw new Invalid('is not an OpenAPI document: it has no "openapi" or "swagger" version at its top')
  }
  if (!/^[23](\.|$)/.test(version)) {
    throw new Invalid(`has version ${version.slice(0, 20)}. The command reads Swagger 2.0, and OpenAPI 3.0 and 3.1`)
  }
  if (/^3\.([2-9]|1\d)/.test(version)) notes.push(root.at("openapi").note("is newer than 3.1, and is read as 3.1"))
  if (!["paths", "x-ms-paths", "webhooks", "components", "definitions"].some((key) => root.has(key)))
    notes.push(root.note("has no paths and no schemas"))
}

/** Throws `Invalid`. Other files must lie under `project`, or under the document's own folder. */
export const load = async (given: string, project: string): Promise<Document> => {
  if (/^https?:\/\//i.test(given)) throw new Invalid(`${given} is a URL. Download the document, and give its file`)
  const main = path.resolve(project, given)
  const files = new Map<string, Place | Unread>()
  const notes: Array<Note> = []
  const room = { bytes: limits.bytes, values: limits.values }
  let hasLinks = false

  const readFile = (file: string): Place => {
    const stats = fs.statSync(file, { throwIfNoEntry: false })
    if (!stats?.isFile()) throw new Invalid(stats ? "is not a file" : "does not exist")
    if ((room.bytes -= stats.size) < 0) throw new Invalid(`takes the document past ${limits.bytes / 2 ** 20} MiB`)
    const label = file === main ? "" : path.relative(path.dirname(main), file).replaceAll(path.sep, "/")
    const parsed = parse(fs.readFileSync(file), room.values, (message) => notes.push({ where: `${label}#`, message }))
    room.values -= parsed.values
    hasLinks ||= parsed.hasLinks
    return new Place(parsed.value, { url: pathToFileURL(file), label })
  }

  const readLinked = (file: string): Place | Unread => {
    try {
      if (!fs.existsSync(file)) return { message: "does not exist", refused: false }
      const real = fs.realpathSync(file)
      if (!isInside(project, real) && !isInside(path.dirname(main), real)) {
        throw new Invalid("is outside both the document's folder and the one that the command runs in")
      }
      if (files.size >= limits.files) throw new Invalid(`takes the document past ${limits.files} files`)
      return readFile(file)
    } catch (thrown) {
      // Only a fault in a file that is needed fails the command: this one may be an example.
      room.values -= limits.values / 100
      return { message: describe(thrown), refused: true }
    }
  }

  const read = ({ url }: { readonly url: string }): object => {
    const file = localPath(url)
    if (file === undefined || files.has(file)) return { value: undefined }
    const found = readLinked(file)
    files.set(file, found)
    return { value: found instanceof Place ? found.value : undefined }
  }

  try {
    const root = readFile(main)
    checkVersion(root, notes)
    files.set(main, root)
    if (hasLinks) {
      const { $RefParser } = await import("@apidevtools/json-schema-ref-parser")
      await new $RefParser().resolve(root.file.url.href, root.value as object, {
        resolve: { file: false, http: false, local: { order: 1, canRead: true, read } },
        parse: { parsed: { order: 1, canParse: true, allowEmpty: true, parse: ({ data }: { data: unknown }) => data } }
      })
    }
    return { root, files, notes, isSwagger: versionOf(root)!.startsWith("2") }
  } catch (thrown) {
    throw new Invalid(`${given} ${thrown instanceof Invalid ? "" : "cannot be read: "}${describe(thrown)}`)
  }
}
