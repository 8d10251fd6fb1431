/** One generated file. It collects declarations, and writes the imports that they turn out to need. */
import { Invalid } from "../../protocol/invalid.js"
import { byText } from "../document/place.js"
import { type Helper, helpers } from "./support.js"
import { braces, literal } from "./text.js"

const libraries = {
  Auth: "effect-networking/Auth",
  Body: "effect-networking/Body",
  Decoder: "effect-networking/Decoder",
  Endpoint: "effect-networking/Endpoint",
  EventStream: "effect-networking/EventStream",
  Schema: "effect/Schema"
}

const reserved = new Set([
  ...Object.keys(libraries),
  ...Object.keys(helpers),
  ...`Schemas Object ReadonlyArray Promise Symbol undefined globalThis require exports module arguments eval await break case
  catch class const continue debugger default delete do else enum export extends false finally for function if implements
  import in instanceof interface let new null package private protected public return static super switch this throw true
  try typeof var void while with yield`.split(/\s+/)
])

/** The name of a declaration inside its file. No name that is made from a document ends in an underscore. */
export const localName = (name: string): string => (reserved.has(name) ? `${name}_` : name)

const maxLength = 256 * 2 ** 20

export const pureMark = "/* @__PURE__ */"

export class Module {
  readonly helpers = new Set<Helper>()
  private readonly imports = new Map<string, string>()
  private readonly statements: Array<string> = []

  /** `file` is its name with no extension. All the files of one run share `written`. */
  constructor(
    readonly file: string,
    private readonly written: { length: number }
  ) {}

  /** Imports a module of Effect or of this package, and gives the name of one of its members. */
  use(member: `${keyof typeof libraries}.${string}`): string {
    const name = member.slice(0, member.indexOf(".")) as keyof typeof libraries
    this.imports.set(name, libraries[name])
    return member
  }

  helper(name: Helper): string {
    this.helpers.add(name)
    return name
  }

  /** How this file writes the name of a declaration of the file of schemas. */
  schema(name: string, schemas: Module): string {
    if (schemas === this) return localName(name)
    this.imports.set("Schemas", `./${schemas.file}.js`)
    return `Schemas.${name}`
  }

  add(statement: string): void {
    // A long text that many places refer to is written at each of them.
    if ((this.written.length += statement.length) > maxLength) {
      throw new Invalid(`the output would be larger than ${maxLength / 2 ** 20} MiB. Choose a part with --only`)
    }
    this.statements.push(statement)
  }

  /** Exports declarations, such as a type and a constant, under one name. Each is given what follows its name. */
  declare(
    name: string,
    doc: string,
    ...declarations: Array<readonly [keyword: string, rest: string, hidden?: boolean]>
  ): void {
    const local = localName(name)
    const lines = declarations.map(
      ([keyword, rest, hidden]) => `${local === name && !hidden ? "export " : ""}${keyword} ${local}${rest}`
    )
    this.add(doc + lines.join("\n") + (local === name ? "" : `\nexport { ${local} as ${name} }`))
  }

  get isEmpty(): boolean {
    return this.statements.length === 0
  }

  get source(): string {
    const imports = [...this.imports]
      .sort(([a], [b]) => byText(a, b))
      .map(([name, from]) => `import * as ${name} from ${literal(from)}`)
    if (this.helpers.size > 0) imports.push(`import ${braces([...this.helpers].sort())} from "./support.js"`)
    return `${[imports.join("\n"), ...this.statements].filter(Boolean).join("\n\n")}\n`
  }
}
