import { spawnSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { root } from "../build.js"
import { format, table } from "../report.js"
import type { Section } from "../section.js"

const tsc = (cwd: string, ...args: Array<string>): string => {
  const compiler = join(root, "node_modules/typescript/bin/tsc")
  const { status, stderr, stdout } = spawnSync(process.execPath, [compiler, ...args], { cwd, encoding: "utf8" })
  if (status !== 0) throw new Error(`tsc failed:\n${stdout}${stderr}`)
  return stdout
}

// Each endpoint has field names of its own, or the compiler would reuse its work.
const endpoint = (n: number): string => {
  const [method, part] = n % 2 === 0 ? ["get", "query"] : ["post", "body"]
  return `
const endpoint${n} = Endpoint.${method}("/things${n}/:id${n}", {
  params: Schema.Struct({ id${n}: Schema.Int }),
  ${part}: Schema.Struct({ text${n}: Schema.String, page: Schema.optional(Schema.Int) }),
  success: Schema.Struct({ name${n}: Schema.String, tags: Schema.Array(Schema.String) }),
  error: Schema.Struct({ message${n}: Schema.String })
})
export const call${n}: Effect.Effect<string, unknown, Api> = Effect.map(
  Api.call(endpoint${n}, { params: { id${n}: 1 }, ${part}: { text${n}: "a" } }),
  (thing) => thing.name${n}
)`
}

const app = (count: number): string => `import { Effect, Schema } from "effect"
import { ApiClient, Endpoint } from "effect-networking"
class Api extends ApiClient.Tag("Api")<Api>() {}
${Array.from({ length: count }, (_, n) => endpoint(n)).join("")}`

/** The time that tsc takes over an app's endpoints and a call of each, against the shipped declarations. */
export const types: Section = async (folder, { counts = [50, 500] }) => {
  tsc(root, "-p", "tsconfig.build.json", "--emitDeclarationOnly", "--noCheck", "--outDir", join(folder, "dist"))
  const compilerOptions = { strict: true, skipLibCheck: true, noEmit: true, module: "NodeNext", types: [] }
  writeFileSync(join(folder, "tsconfig.types.json"), JSON.stringify({ compilerOptions, files: ["endpoints.ts"] }))
  const rows = counts.map((count) => {
    writeFileSync(join(folder, "endpoints.ts"), app(count))
    const output = tsc(folder, "-p", "tsconfig.types.json", "--extendedDiagnostics")
    const read = (name: string) => Number(new RegExp(`^${name}:\\s+([\\d.]+)`, "m").exec(output)![1])
    return {
      Endpoints: format(count),
      "Check, s": format(read("Check time"), 2),
      "ms an endpoint": format((read("Check time") * 1000) / count, 1),
      "Instantiations an endpoint": format(read("Instantiations") / count),
      "Whole run, s": format(read("Total time"), 2)
    }
  })
  table("Type-check time (target: linear)", rows)
}
