import { describe, expect, it } from "vitest"
import { documentOf, echoing, json, object, received, ref, requested, scratchProjects, string } from "./harness.js"

const { generated } = scratchProjects()
const integer = { type: "integer" }

const echo = async (schema, schemas = {}, ...flags) => {
  const { api, ...rest } = await generated(echoing(schema, schemas), ...flags)
  return {
    ...rest,
    api,
    decode: (value) =>
      received(api.Default.echo, typeof value === "string" && /^[[{"\d]/.test(value) ? value : JSON.stringify(value)),
    encode: async (body) => {
      const request = await requested(api.Default.echo, { body })
      return request.text ?? request
    }
  }
}

describe("a response", () => {
  const pets = {
    Base: { ...object({ type: string, name: string }), discriminator: { propertyName: "type" } },
    Cat: { allOf: [ref("Base"), object({ lives: integer })] },
    Dog: { allOf: [ref("Base"), object({ bark: string })] }
  }
  const circular = {
    Pet: {
      ...object({ type: string }),
      oneOf: [ref("Cat"), ref("Dog")],
      discriminator: { propertyName: "type", mapping: { c: ref("Cat").$ref, d: "Dog" } }
    },
    Cat: { allOf: [ref("Pet"), object({ lives: integer })] },
    Dog: { allOf: [ref("Pet"), object({ bark: string })] }
  }
  const Named = object({ name: string })

  it.each([
    ["3.0's nullable", { ...string, nullable: true }, {}, [null, "a"], [1]],
    ["3.1's null", { type: ["string", "integer", "null"] }, {}, [null, "a", 1], [true]],
    ["Swagger's x-nullable", { ...string, "x-nullable": true }, {}, [null], [1]],
    ["nullable beside a reference", { ...ref("Named"), nullable: true }, { Named }, [null, { name: "a" }], [{}]],
    ["nullable inside allOf", { allOf: [ref("Named"), { nullable: true }] }, { Named }, [null], [{}]],
    [
      "an extension of what is nullable",
      { allOf: [{ ...Named, nullable: true }, object({ a: string })] },
      {},
      [],
      [null]
    ],
    ["new enum values", { enum: ["a", "b"] }, {}, ["a", "c"], [1]],
    ["new numbers in an enum", { type: "integer", enum: [1, 2] }, {}, [3], ["a"]],
    ["an enum made of consts", { oneOf: [{ const: "a" }, { const: "b" }] }, {}, ["c"], [1]],
    ["a stray type beside oneOf", { type: "object", oneOf: [string, Named] }, {}, ["a", { name: "a" }], [true]],
    ["a const", { const: "a" }, {}, ["a"], ["b"]],
    ["formats and bounds", { ...string, format: "date-time", maxLength: 1, pattern: "^x" }, {}, ["soon"], []],
    ["a map", { additionalProperties: integer }, {}, [{ a: 1 }, {}], [{ a: "b" }, []]],
    [
      "a map with fields",
      { ...Named, additionalProperties: integer },
      {},
      [{ name: "a", b: 1 }],
      [{ name: 1 }, { name: "a", b: true }]
    ],
    ["an object with no fields", { type: "object" }, {}, [{ a: [1] }], ["a"]],
    [
      "a tuple",
      { prefixItems: [string, integer], items: false, minItems: 1 },
      {},
      [["a"], ["a", 1]],
      [[], [1], ["a", 1, 2]]
    ],
    [
      "allOf",
      { allOf: [ref("Named"), { properties: { a: integer } }, { required: ["a"] }] },
      { Named },
      [{ name: "a", a: 1 }],
      [{ name: "a" }]
    ],
    [
      "overlapping members, with no field lost",
      { anyOf: [Named, object({ name: string, a: integer })] },
      {},
      [{ name: "a", a: 1 }],
      [{ a: 1 }]
    ],
    [
      "fields beside oneOf",
      { properties: { a: string, b: string }, oneOf: [{ required: ["a"] }, { required: ["b"] }] },
      {},
      [{ b: "x" }, { a: "x" }],
      [{}]
    ],
    [
      "recursion",
      ref("Tree"),
      { Tree: object({ kids: { type: "array", items: ref("Tree") } }) },
      [{ kids: [{ kids: [] }] }],
      [{ kids: [{}] }]
    ],
    [
      "recursion with no name",
      ref("A"),
      { A: object({ b: object({ next: { $ref: "#/components/schemas/A/properties/b" } }, []) }) },
      [{ b: { next: {} } }],
      [{ b: { next: 1 } }]
    ],
    [
      "recursion through allOf",
      ref("A"),
      { A: object({ next: { allOf: [ref("A"), Named] } }, []) },
      [{ next: { name: "a", next: { name: "b" } } }],
      [{ next: {} }]
    ],
    [
      "unions that hold each other",
      ref("A"),
      { A: { oneOf: [ref("B"), string] }, B: { oneOf: [ref("A"), integer] } },
      ["a", 1],
      [true]
    ],
    [
      "a discriminator on a base",
      ref("Base"),
      pets,
      [
        { type: "Cat", name: "a", lives: 9 },
        { type: "Base", name: "a" }
      ],
      [{ type: "Dog", name: "a", lives: 9 }]
    ],
    [
      "a discriminator with a mapping",
      ref("Pet"),
      circular,
      [
        { type: "c", lives: 9 },
        { type: "d", bark: "a" }
      ],
      [
        { type: "d", lives: 9 },
        { type: "Cat", lives: 9 }
      ]
    ],
    ["an anchor", { $ref: "#name" }, { Named: { ...Named, $anchor: "name" } }, [{ name: "a" }], [{}]]
  ])("follows %s", async (_, schema, schemas, good, bad) => {
    const { decode, warnings } = await echo(schema, schemas)
    expect(warnings).toEqual([])
    for (const value of good) expect(await decode(value)).toEqual(value)
    for (const value of bad) expect(await decode(value)).toMatch(/^failed: /)
  })

  it("may have unknown fields, which the value does not have", async () => {
    const { decode } = await echo({ ...Named, additionalProperties: false })
    expect(await decode({ name: "a", added: 1 })).toEqual({ name: "a" })
  })

  it("may lack fields or have null in them with --lenient, while a request may not", async () => {
    const { decode, encode, files } = await echo(ref("Named"), { Named }, "--lenient")
    expect([await decode({}), await decode({ name: null })]).toEqual([{}, { name: null }])
    expect(await decode({ name: 1 })).toMatch(/^failed: /)
    expect(await encode({})).toMatch(/^refused: .*body.name/)
    expect(files["schemas.ts"]).toContain("readonly name?: string | null | undefined")
  })
})

it("lets a body with no fields be absent with --lenient", async () => {
  const { api } = await echo({ type: "object" }, {}, "--lenient")
  expect([await received(api.Default.echo, ""), await received(api.Default.echo, "null")]).toEqual([undefined, null])
})

it("lets a discriminator be missing where the members leave it optional", async () => {
  const member = (name) => object({ kind: string, [name]: string }, [name])
  const { decode } = await echo(
    { oneOf: [ref("A"), ref("B")], discriminator: { propertyName: "kind" } },
    { A: member("a"), B: member("b") }
  )
  expect(await decode({ b: "x" })).toEqual({ b: "x" })
  expect(await decode({ kind: "A", b: "x" })).toMatch(/^failed: /)
})

it("never rounds an integer", async () => {
  const { decode, encode } = await echo(
    object({ id: { ...integer, format: "int64" }, count: integer, size: { type: "number" } }, [])
  )
  expect(await decode('{"id":9007199254740993,"size":100000000000000000}')).toEqual({
    id: 9007199254740993n,
    size: 1e17
  })
  expect(await decode('{"id":7}')).toEqual({ id: 7 })
  expect(await decode('{"count":9007199254740993}')).toMatch(/^failed: .*count/)
  expect(await encode({ id: 9007199254740993n })).toBe('{"id":9007199254740993}')
  expect(await encode({ id: 2 ** 53 + 2 })).toMatch(/^refused: /)
  expect(await (await echo(integer)).decode("9007199254740993")).toMatch(/^failed: /)
})

it.each([
  [{ enum: ["a"] }, "a", "b"],
  [{ ...string, maxLength: 2 }, "😀😀", "abc"],
  [{ ...integer, minimum: 1, exclusiveMinimum: true }, 2, 1],
  [{ type: "number", exclusiveMaximum: 1 }, 0.5, 1],
  [{ type: "array", items: string, minItems: 1 }, ["a"], []]
])("holds a request to %j", async (schema, good, bad) => {
  const { encode } = await echo(schema)
  expect(await encode(good)).toBe(JSON.stringify(good))
  expect(await encode(bad)).toMatch(/^refused: /)
})

it("keeps readOnly fields out of requests, and writeOnly ones out of responses", async () => {
  const User = object({ id: ref("Id"), password: { ...string, writeOnly: true }, name: string })
  const { api, decode, encode } = await echo(ref("User"), { User, Id: { ...integer, readOnly: true } })
  expect(await decode({ id: 1, name: "a" })).toEqual({ id: 1, name: "a" })
  expect(await encode({ password: "b", name: "a" })).toBe('{"password":"b","name":"a"}')
  expect(Object.keys(api.Schemas).sort()).toEqual(["Id", "User", "UserInput"])
})

it("lists what it loosens, with its pointer", async () => {
  const Odd = object({
    "a/b": ref("Gone"),
    c: { type: "text" },
    d: { not: string },
    e: { ...string, enum: [1] },
    f: ref("Loop")
  })
  const { decode, warnings } = await echo(ref("Odd"), { Odd, Loop: ref("Loop") })
  expect(warnings.map((line) => line.split(": ")[0].replace("#/components/schemas/", ""))).toEqual([
    "Loop",
    ...["a~1b", "c/type", "d/not", "e"].map((end) => `Odd/properties/${end}`)
  ])
  const value = { "a/b": [1], c: 2, d: 3, e: "1", f: 4 }
  expect(await decode(value)).toEqual(value)
})

it("lists keywords whose values are of the wrong kind", async () => {
  const { warnings } = await echo(ref("A"), { A: { properties: { a: { ...string, required: true } }, oneOf: {} } })
  expect(warnings).toEqual(
    ["oneOf", "properties/a/required"].map((end) => `#/components/schemas/A/${end}: is not a list, and is ignored`)
  )
})

it("writes schemas that no operation uses, and another name for one", async () => {
  const { files } = await generated(documentOf({}, { "first-name": string, Alias: ref("first-name") }))
  expect(files["schemas.ts"]).toMatch(/export type FirstName = string[^]*export type Alias = FirstName/)
})

it.each([
  ["each refers to the next twice", 60, (next) => object({ a: next, b: next }, [])],
  ["form a long chain", 1500, (next) => object({ a: next }, [])]
])("writes and decodes schemas that %s", async (_, count, make) => {
  const schemas = Object.fromEntries(
    Array.from({ length: count }, (_, at) => [`S${at}`, make(at + 1 < count ? ref(`S${at + 1}`) : string)])
  )
  const { api } = await generated(documentOf({ "/": { get: { responses: { 200: json(ref("S0")) } } } }, schemas))
  expect(await received(api.Default.get, '{"a":{"a":{}}}')).toEqual({ a: { a: {} } })
})

it.each([
  ["a number in the format int64", { type: "number", format: "int64" }],
  ["an int64 beside a number", { anyOf: [{ type: "number" }, { ...integer, format: "int64" }] }],
  ["a list of both types", { type: ["number", "integer"], format: "int64" }]
])("keeps the digits of %s", async (_, schema) => {
  const { decode } = await echo(schema)
  expect([await decode("9007199254740993"), await decode("1.5")]).toEqual([9007199254740993n, 1.5])
})

it("keeps readOnly and writeOnly fields out of a map too, and out of an object that has no others", async () => {
  const [id, password] = [
    { ...string, readOnly: true },
    { ...string, writeOnly: true }
  ]
  const { decode, encode } = await echo({
    ...object({ id, password, meta: object({ id }) }),
    additionalProperties: true
  })
  const value = { id: "1", password: "p", meta: { id: "2" }, more: 3 }
  expect(JSON.parse(await encode(value))).toEqual({ password: "p", meta: {}, more: 3 })
  expect(await decode(value)).toEqual({ id: "1", meta: { id: "2" }, more: 3 })
})

it("takes new values in the enum of a schema that is also a member of a union elsewhere", async () => {
  const schemas = {
    Issue: object({ state: { enum: ["open", "closed"] } }),
    Switch: object({ state: { enum: ["on", "off"] }, watts: integer })
  }
  const { decode } = await echo(object({ one: ref("Issue"), any: { oneOf: [ref("Issue"), ref("Switch")] } }), schemas)
  const value = { one: { state: "merged" }, any: { state: "on", watts: 5 } }
  expect(await decode(value)).toEqual(value)
})
