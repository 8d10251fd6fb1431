import { fileURLToPath } from "node:url"
import ts from "typescript"
import { beforeAll, expect, it } from "vitest"

const cases = [
  [`Endpoint.get("/movie/:movieId", { params: ById })`, "movieId", "params needs a required field"],
  [`Endpoint.get("/movie/:slug")`, "slug", "params needs a required field"],
  [`Endpoint.api({ prefix: "/org/:org" }).get("/:id", { params: ById })`, "org", "params needs a required field"],
  [`Endpoint.get("/movies", { params: ById })`, ":id", "the path has no"],
  [`Endpoint.get("/movie/{id}/cast/{role}", { params: ById })`, "role", "params needs a required field"],
  [`Endpoint.get("/files/{+path}", { params: ById })`, "path", "params needs a required field"],
  [`Endpoint.get("/movies?id={id}", { params: ById })`, "id", "the path has no :id or"],
  [`Movies.call(Endpoint.get("/:id", { params: ById }), { params: { movieId: 1 } })`, "movieId", "does not exist"]
]

const preamble =
  `import { Schema } from "effect"; import { ApiClient, Endpoint } from "effect-networking"; ` +
  `const ById = Schema.Struct({ id: Schema.Int }); class Movies extends ApiClient.Tag("Movies")<Movies>() {}`

let messages

beforeAll(() => {
  const root = fileURLToPath(new URL("../..", import.meta.url)).replaceAll("\\", "/")
  const { config } = ts.readConfigFile(`${root}tsconfig.json`, ts.sys.readFile)
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root)
  const name = `${root}test/endpoint/inMemory.ts`
  const host = ts.createCompilerHost(options)
  const text = [preamble, ...cases.map(([code]) => code)].join("\n")
  host.readFile = (path) => (path === name ? text : ts.sys.readFile(path))
  const program = ts.createProgram([name], options, host)
  const file = program.getSourceFile(name)
  messages = program.getSemanticDiagnostics(file).map(({ messageText, start }) => ({
    code: text.split("\n")[file.getLineAndCharacterOfPosition(start).line],
    message: ts.flattenDiagnosticMessageText(messageText, "\n")
  }))
}, 180_000)

it("the compiler reports each wrong path parameter once, and nothing else", () => {
  expect(messages.map(({ code }) => code)).toEqual(cases.map(([code]) => code))
})

it.each(cases)("the compiler's message for %s names %s", (code, name, words) => {
  // The name must follow or precede the words closely: the message also quotes the path, which holds it anyway.
  const { message } = messages.find((found) => found.code === code)
  expect(message).toMatch(new RegExp(`${words}\\W+${name}\\b|${name}\\W+${words}`))
})
