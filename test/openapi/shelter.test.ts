// fixtures/shelter/ is what the command writes for fixtures/shelter.yaml. To bring it up to date:
// npx tsx src/openapi/bin.ts openapi test/openapi/fixtures/shelter.yaml --out test/openapi/fixtures/shelter
import { expect, it } from "@effect/vitest"
import { Effect, Stream } from "effect"
import { Paginate } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { build } from "esbuild"
import * as fs from "node:fs"
import { fileURLToPath } from "node:url"
import { baseUrl, Movies, stubbed } from "../support/movies.js"
import { Adoptions, Pets, Security, Servers } from "./fixtures/shelter/index.js"
import { readFolder, received, requested, scratchProjects } from "./harness.js"

const { project } = scratchProjects()
const fixtures = fileURLToPath(new URL("fixtures", import.meta.url))
const yaml = fs.readFileSync(`${fixtures}/shelter.yaml`, "utf8")
const utf16 = (text) => Buffer.from(text, "utf16le")

it.each([
  ["as it is", yaml],
  ["with a byte-order mark and CRLF", `\ufeff${yaml.replaceAll("\n", "\r\n")}`],
  ["in UTF-16", utf16(`\ufeff${yaml}`)],
  ["in big-endian UTF-16 with no mark", utf16(yaml).swap16()]
])("writes the files that are checked in, from the document %s", async (_, content) => {
  const { generate, written } = project({ "shelter.yaml": content })
  expect(await generate()).toMatchObject({ status: 0, output: "Wrote 7 endpoints in 7 files to out." })
  expect(written()).toEqual(readFolder(`${fixtures}/shelter`))
})

it("sends the credential, except to a public operation", async () => {
  const client = { baseUrl: Servers.sandbox({ region: "us" }), auth: Security.staffToken("secret") }
  const [guarded, open] = [
    await requested(Pets.getPet, { params: { id: 1 } }, client),
    await requested(Pets.listPets, {}, client)
  ]
  expect([guarded.url, guarded.headers.authorization]).toEqual([
    "https://us.sandbox.shelter.example/v1/pets/1",
    "Bearer secret"
  ])
  expect(open.headers.authorization).toBeUndefined()
})

it("gives successes and errors by status", async () => {
  const input = { body: { pet: 1, email: "a@example.com" } }
  expect(await received(Adoptions.adopt, "", { input, status: 202 })).toEqual({ status: 202, body: undefined })
  expect(await received(Adoptions.adopt, '{"title":"No"}', { input, status: 409 })).toEqual({ error: { title: "No" } })
  expect(await received(Pets.addPet, "<p>", { input: { body: { kind: "cat", name: "Tom" } }, status: 502 })).toEqual({
    error: { status: 502, body: "<p>" }
  })
})

it("sends no read-only field of a member of a union", async () => {
  const { text } = await requested(Pets.addPet, { body: { kind: "cat", name: "Tom", id: 7 } })
  expect(JSON.parse(text)).toEqual({ kind: "cat", name: "Tom" })
})

it.effect("works with Stub.sample and Paginate", () =>
  Effect.gen(function* () {
    const pets = [...(yield* Stream.runCollect(Paginate.byPage(Movies, Pets.listPets, {}, { query: "page" })))]
    expect(pets.length).toBeGreaterThan(1)
    for (const pet of pets) expect(["waiting", "reserved", "adopted"]).toContain(pet.status)
    expect((yield* Stub.requests).map(({ url }) => url)).toEqual([`${baseUrl}/pets?page=1`, `${baseUrl}/pets?page=2`])
  }).pipe(stubbed([Stub.on(Pets.listPets, [Stub.sample(), Stub.ok([])])]))
)

it("bundles to the endpoint in use and the schemas that it needs", async () => {
  const { outputFiles } = await build({
    stdin: { contents: 'import * as Pets from "./shelter/pets.js"; console.log(Pets.getPet)', resolveDir: fixtures },
    bundle: true,
    external: ["effect/*", "effect-networking/*"],
    format: "esm",
    write: false
  })
  expect([...outputFiles[0].text.matchAll(/named\(\s*"(\w+)"/g)].map(([, name]) => name).sort()).toEqual([
    "Cat",
    "Dog",
    "Pet",
    "Problem",
    "Status"
  ])
  expect(outputFiles[0].text.match(/Endpoint\.\w+\(/g)).toEqual(["Endpoint.get("])
})
