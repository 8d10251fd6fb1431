import * as fs from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { documentOf, echoing, evaluate, json, object, received, ref, scratchProjects, string } from "./harness.js"
import { hostile, texts } from "./hostile.js"

const { project } = scratchProjects()
const operation = (tag, operationId, schema) => ({
  get: { tags: [tag], operationId, responses: { 200: json(schema) } }
})
const paths = {
  "/a": operation("pets", "get-pet", ref("Pet")),
  "/b": operation("pets", "count", string),
  "/c": operation("shops", "getShop", ref("Shop"))
}
const schemas = { Pet: object({ owner: ref("Owner") }), Owner: string, Shop: string }
const document = documentOf(paths, schemas)

it.each([
  [[]],
  [["openapi"]],
  [["openapi", "a"]],
  [["other", "a", "--out", "b"]],
  [["openapi", "a", "--out", "b", "--what"]],
  [["openapi", "a", "--out", "b", "--only", ","]]
])("shows its usage for %j", async (args) =>
  expect(await project({}).command(...args)).toMatchObject({
    status: 2,
    output: expect.stringMatching(/^error: [^]*Usage: /)
  })
)

it("writes the same files whatever the order of the document", async () => {
  const reversed = (record) => Object.fromEntries(Object.entries(record).reverse())
  const [one, other] = [document, documentOf(reversed(paths), reversed(schemas))].map((content) =>
    project({ "api.json": content })
  )
  await Promise.all([one.generate(), other.generate()])
  expect(other.written()).toEqual(one.written())
})

describe("--only", () => {
  it.each([
    ["pets", { Pets: ["count", "getPet"], Schemas: ["Owner", "Pet"] }],
    ["get-pet", { Pets: ["getPet"], Schemas: ["Owner", "Pet"] }],
    ["Pets.count, getShop", { Pets: ["count"], Shops: ["getShop"], Schemas: ["Shop"] }]
  ])("%s keeps that and what it needs", async (only, expected) => {
    const { generate, out } = project({ "api.json": document })
    await generate("--only", only)
    expect(
      Object.fromEntries(Object.entries(evaluate(out)).map(([name, members]) => [name, Object.keys(members).sort()]))
    ).toEqual(expected)
  })

  it("refuses a name that the document lacks", async () => {
    const { generate, out } = project({ "api.json": document })
    expect(await generate("--only", "pets,shop")).toMatchObject({
      status: 1,
      output: expect.stringContaining("named shop. Did you mean shops")
    })
    expect(fs.existsSync(out)).toBe(false)
  })
})

describe("the folder", () => {
  it("is checked by --check, which writes nothing", async () => {
    const { generate, out, write, written } = project({ "api.json": document })
    expect([(await generate("--check")).status, fs.existsSync(out)]).toEqual([1, false])
    await generate()
    write("out/pets.ts", written()["pets.ts"].replaceAll("\n", "\r\n"))
    expect((await generate("--check")).status).toBe(0)
    write("out/pets.ts", `${written()["pets.ts"]}// edited`)
    const before = written()
    expect(await generate("--check")).toMatchObject({
      status: 1,
      output: expect.stringMatching(/out of date: out.pets.ts\nerror/)
    })
    expect((await generate("--check", "--only", "pets")).output).toMatch(/out of date: out.shops.ts/)
    expect(written()).toEqual(before)
  })

  it("loses the files that are no longer needed, and keeps the user's", async () => {
    const { generate, write, written } = project({ "api.json": document, "out/mine.ts": "mine" })
    await generate()
    write("out/copy.ts", written()["shops.ts"])
    await generate("--only", "pets")
    expect(Object.keys(written()).sort()).toEqual([
      "copy.ts",
      "index.ts",
      "mine.ts",
      "pets.ts",
      "schemas.ts",
      "support.ts"
    ])
  })

  it.each(["shops.ts", "Shops.ts"])("is left alone if the user's %s is in the way", async (name) => {
    const { generate, written } = project({ "api.json": document, [`out/${name}`]: "mine" })
    expect(await generate()).toMatchObject({
      status: 1,
      output: expect.stringContaining(`${name} was not written by this command`)
    })
    expect(written()).toEqual({ [name]: "mine" })
  })

  it("is left alone after a failure", async () => {
    const { generate, write, written } = project({ "api.json": document })
    await generate()
    const before = written()
    write("api.json", documentOf(paths, { ...schemas, Shop: { $ref: "http://127.0.0.1/shop.json" } }))
    expect((await generate()).status).toBe(1)
    expect(written()).toEqual(before)
  })
})

describe("several files", () => {
  it("are read from where each reference stands, and keep their names", async () => {
    const { generate, out } = project({
      "spec/my api.yaml": "openapi: 3.0.3\npaths:\n  /a:\n    $ref: 'paths/a%20b.yaml'",
      "spec/paths/a b.yaml":
        "get:\n  responses:\n    200:\n      content:\n        application/json:\n          schema: { $ref: '../../models/pet.json' }",
      "models/pet.json": Buffer.from(
        `\ufeff${JSON.stringify(object({ owner: { $ref: "people.yaml#/Owner" }, mother: { $ref: "#" } }, []))}`,
        "utf16le"
      ),
      "models/people.yaml":
        "base: &base { type: object }\nOwner:\n  <<: *base\n  properties:\n    pet: { $ref: pet.json }\n    since: { enum: [2020-01-01] }\n    x: { $ref: gone.yaml }"
    })
    expect((await generate()).warnings).toEqual([
      "../models/people.yaml#/Owner/properties/x: gone.yaml does not exist; anything is accepted"
    ])
    const api = evaluate(out)
    expect(Object.keys(api.Schemas).sort()).toEqual(["Owner", "Pet"])
    const pet = { owner: { pet: { mother: {} }, since: "2020-01-01" } }
    expect(await received(api.Default.getA, JSON.stringify(pet))).toEqual(pet)
  })

  it.each(["http://127.0.0.1/a.json#/A", "//127.0.0.1/a.json", "file://127.0.0.1/a.json"])(
    "do not include %s",
    async ($ref) =>
      expect(await project({ "api.json": documentOf({}, { A: { $ref } }) }).generate()).toMatchObject({
        status: 1,
        output: expect.stringContaining(`error: #/components/schemas/A: ${$ref} is remote`)
      })
  )

  it("do not include one outside the project, by path or by link", async () => {
    const outside = join(project({ "private.json": string }).cwd, "private.json")
    for (const $ref of [outside, "link.json"]) {
      const { cwd, generate } = project({ "api.json": echoing({ $ref }) })
      fs.symlinkSync(outside, join(cwd, "link.json"))
      expect(await generate()).toMatchObject({ status: 1, output: expect.stringContaining("is outside both") })
    }
  })

  it("need not include what only an example refers to", async () => {
    const examples = ["http://127.0.0.1/a", "notes.txt", "http://["].map(($ref) => ({ $ref }))
    const { generate } = project({ "api.json": echoing({ ...string, examples }), "notes.txt": "a: [" })
    expect(await generate()).toMatchObject({ status: 0, warnings: [] })
  })
})

const bomb = Array.from({ length: 30 }, (_, at) => `a${at + 1}: &a${at + 1} [*a${at}, *a${at}, *a${at}]`).join("\n")
const chain = Object.fromEntries(Array.from({ length: 300 }, (_, at) => [`S${at}`, ref(`S${at + 1}`)]))

it.each([
  ["nothing", "", "is not an OpenAPI document"],
  ["other JSON", '{"name":"a"}', "is not an OpenAPI document"],
  ["a page", "<html></html>", "is not an OpenAPI document"],
  ["cut JSON", '{\n"openapi": "3.0.0",\n"paths": {', "is not valid JSON or YAML"],
  ["another version", "swagger: '1.2'", "has version 1.2"],
  ["Latin-1", Buffer.from("openapi: 3.0.0\ninfo: é", "latin1"), "is not UTF-8 or UTF-16 text (line 2)"],
  ["deep JSON", `{"openapi":"3.0.0","a":${"[".repeat(50_000)}${"]".repeat(50_000)}}`, "more than 200 levels"],
  ["deep YAML", `openapi: 3.0.0\na: ${"[".repeat(50_000)}`, "nesting exceeded"],
  ["YAML that holds itself", "openapi: 3.0.0\na: &a [*a]", "more than 200 levels"],
  ["aliases that multiply", `openapi: 3.0.0\na0: &a0 x\n${bomb}`, "more than 5000000 values"],
  [
    "a long chain of choices",
    documentOf({}, Object.fromEntries(Object.entries(chain).map(([name, next]) => [name, { oneOf: [next, string] }]))),
    "more than 200 levels"
  ],
  ["a long chain of references", documentOf({}, chain), "more than 200 steps"]
])("refuses %s", async (_, content, message) => {
  const { generate, out } = project({ "api.yaml": content })
  expect(await generate()).toMatchObject({ status: 1, output: expect.stringContaining(message) })
  expect(fs.existsSync(out)).toBe(false)
})

it("refuses a file past the limit of size without reading it", async () => {
  const { cwd, generate } = project({ "api.json": "" })
  fs.truncateSync(join(cwd, "api.json"), 129 * 2 ** 20)
  expect((await generate()).output).toContain("past 128 MiB")
})

it("keeps a document's text as text", async () => {
  const { cwd, generate, out, written } = project({ "api.json": hostile })
  const { output, status } = await generate()
  expect(status, output).toBe(0)
  expect(output).not.toMatch(/[^\P{Cc}\n]|\u202e/u)
  const api = evaluate(out)
  expect(globalThis.escaped).toBeUndefined()
  expect(fs.readdirSync(cwd).sort()).toEqual(["api.json", "out"])
  const names = Object.keys(written())
  expect(new Set(names.map((name) => name.toLowerCase())).size).toBe(names.length)
  for (const name of names) expect(name).toMatch(/^(?!con\.)[\p{L}\d_]{1,70}\.ts$/u)
  const comments = Object.values(written())
    .join("")
    .match(/^ *(\/\*\*| \*).*/gm)
    .join("\n")
  expect(comments).not.toMatch(/[^\\]@deprecated|[^\\]@ts-|@internal|# sourceMappingURL|\u202e/)
  const values = Object.fromEntries(texts.filter((text) => text !== "__proto__").map((text) => [text, text]))
  const input = { params: { pets: "a" }, body: { pets: { pets: "pets" } } }
  expect(
    await received(
      Object.values(api.All).find(({ path }) => path.endsWith("{pets}")),
      JSON.stringify(values),
      { input }
    )
  ).toEqual({ status: 200, body: values })
})

it("says where JSON repeats a key, which would lose an operation", async () => {
  const text = (second) =>
    `{"openapi":"3.0.0","x-a":"\\":{\\\\","paths":{"/a":{"get":{"x-a":["b","b"]}},\n"${second}":{"get":{}}}}`
  expect((await project({ "api.json": text("/b") }).generate()).warnings).toEqual([])
  expect((await project({ "api.json": text("/a") }).generate()).warnings).toEqual([
    "#: a key is repeated (line 2); the last of each counts"
  ])
})

it("says that a document holds nothing to write", async () => {
  const { generate } = project({ "api.json": { swagger: "2.0" } })
  expect((await generate()).warnings).toEqual(["#: has no paths and no schemas"])
  expect(await generate("--only", "pets")).toMatchObject({
    status: 1,
    output: "error: --only: the document has no operations"
  })
})
