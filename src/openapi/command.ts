/** The `effect-networking openapi` command: its arguments, its messages and its exit status. */
import * as path from "node:path"
import { parseArgs } from "node:util"
import { describe, Invalid } from "../protocol/invalid.js"
import { load } from "./document/load.js"
import { generate } from "./generate.js"
import { apply, changesFor } from "./output.js"
import { escapeInvisible } from "./source/text.js"

const usage = `Usage: effect-networking openapi DOCUMENT --out FOLDER [options]

Writes endpoints and schemas for an OpenAPI 3.0, 3.1 or Swagger 2.0 document, in JSON or YAML.

  --out FOLDER   Where the files go. Only files that this command wrote are replaced
  --only A,B     Keep just these tags and operations, and what they need
  --lenient      Let the fields of a response be missing or null
  --check        Write nothing, and fail if the files are out of date
  --help         Show this text`

/** Where the command runs, and where its lines go. */
export interface Terminal {
  readonly cwd: string
  readonly print: (line: string) => void
  readonly warn: (line: string) => void
}

interface Request {
  readonly document: string
  readonly out: string
  readonly only: ReadonlyArray<string> | undefined
  readonly lenient: boolean
  readonly check: boolean
}

const parseRequest = (args: ReadonlyArray<string>): Request | "help" => {
  const flag = { type: "boolean", default: false } as const
  const { positionals, values } = parseArgs({
    args: [...args],
    allowPositionals: true,
    options: {
      out: { type: "string" },
      only: { type: "string", multiple: true },
      lenient: flag,
      check: flag,
      help: { ...flag, short: "h" }
    }
  })
  if (values.help) return "help"
  const [command, document, ...others] = positionals
  if (command !== "openapi")
    throw new Invalid(command === undefined ? "give a command" : `there is no command ${command}`)
  if (document === undefined || others.length > 0) throw new Invalid("give one document")
  if (!values.out) throw new Invalid("give the folder to write to with --out")
  const only = values.only
    ?.flatMap((list) => list.split(","))
    .map((word) => word.trim())
    .filter(Boolean)
  if (only?.length === 0) throw new Invalid("--only needs a tag or an operation")
  return { ...values, document, out: values.out, only }
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

const execute = async (request: Request, { cwd, print, warn }: Terminal): Promise<number> => {
  const { endpoints, files, notes } = generate(await load(request.document, cwd), request)
  const folder = path.resolve(cwd, request.out)
  const changes = changesFor(folder, files)
  if (request.check) {
    const stale = [...changes.write.keys(), ...changes.remove]
    for (const name of stale) warn(`out of date: ${path.join(request.out, name)}`)
    if (stale.length > 0) throw new Invalid("run the same command without --check to bring the files up to date")
    print(`${request.out} is up to date.`)
    return 0
  }
  apply(folder, changes)
  for (const { message, where } of notes) warn(`warning: ${where}: ${message}`)
  const warnings = notes.length > 0 ? `, with ${counted(notes.length, "warning")}` : ""
  print(
    `Wrote ${counted(endpoints.length, "endpoint")} in ${counted(files.size, "file")} to ${request.out}${warnings}.`
  )
  return 0
}

/** Gives the exit status: 0, 1 for a failure, or 2 for wrong arguments. */
export const run = async (args: ReadonlyArray<string>, terminal: Terminal): Promise<number> => {
  // A message may quote the document, which must not be able to control the terminal.
  const warn = (line: string): void =>
    terminal.warn(escapeInvisible(line.length > 2000 ? `${line.slice(0, 1000)} … ${line.slice(-500)}` : line))
  let request: Request | "help"
  try {
    request = parseRequest(args)
  } catch (thrown) {
    warn(`error: ${describe(thrown)}`)
    terminal.warn(`\n${usage}`)
    return 2
  }
  if (request === "help") return (terminal.print(usage), 0)
  try {
    return await execute(request, { ...terminal, warn })
  } catch (thrown) {
    warn(
      `error: ${thrown instanceof RangeError ? `${request.document} is too large or too deeply nested to write out` : describe(thrown)}`
    )
    return 1
  }
}
