// A document with an operation for each parameter style and each type of body, and the request that each call must send.
// The spellings follow the table of styles in OpenAPI 3.0.4.

export interface CallCase {
  readonly name: string
  readonly method: "get" | "post"
  readonly path: string
  readonly operation: object
  readonly input: object
  /** What must be on the wire: the path and query, a header, or the body. Multipart shows as its parts. */
  readonly expected: { readonly url?: string; readonly headers?: object; readonly body?: unknown }
  readonly parameter?: { readonly in: string; readonly style: string; readonly explode: boolean }
  readonly schema: object
  readonly value: unknown
}

const string = { type: "string" }
const integer = { type: "integer" }
const strings = { type: "array", items: string }
const object = (properties: object): object => ({ type: "object", properties, required: Object.keys(properties) })

const kinds = [
  ["String", string, "blue"],
  ["Array", strings, ["blue", "black"]],
  ["Object", object({ r: integer, g: integer }), { r: 100, g: 200 }]
] as const

const styles: ReadonlyArray<readonly [string, string, boolean, ...Array<string | undefined>]> = [
  ["path", "simple", false, "blue", "blue,black", "r,100,g,200"],
  ["path", "simple", true, "blue", "blue,black", "r=100,g=200"],
  ["path", "label", false, ".blue", ".blue,black", ".r,100,g,200"],
  ["path", "label", true, ".blue", ".blue.black", ".r=100.g=200"],
  ["path", "matrix", false, ";color=blue", ";color=blue,black", ";color=r,100,g,200"],
  ["path", "matrix", true, ";color=blue", ";color=blue;color=black", ";r=100;g=200"],
  ["query", "form", false, "color=blue", "color=blue,black", "color=r,100,g,200"],
  ["query", "form", true, "color=blue", "color=blue&color=black", "r=100&g=200"],
  ["query", "spaceDelimited", false, undefined, "color=blue%20black", "color=r%20100%20g%20200"],
  ["query", "pipeDelimited", false, undefined, "color=blue%7Cblack", "color=r%7C100%7Cg%7C200"],
  ["query", "deepObject", true, undefined, undefined, "color%5Br%5D=100&color%5Bg%5D=200"],
  ["header", "simple", false, "blue", "blue,black", "r,100,g,200"],
  ["header", "simple", true, "blue", "blue,black", "r=100,g=200"],
  ["cookie", "form", false, "color=blue", "color=blue,black", "color=r,100,g,200"],
  ["cookie", "form", true, "color=blue", "color=blue; color=black", "r=100; g=200"]
]

const parameterCases = styles.flatMap(([location, style, explode, ...texts]) =>
  kinds.flatMap(([kind, schema, value], index): Array<CallCase> => {
    const text = texts[index]
    if (text === undefined) return []
    const name = `${location}${style[0]!.toUpperCase()}${style.slice(1)}${explode ? "Exploded" : ""}${kind}`
    const parameter = { name: "color", in: location, required: true, style, explode, schema }
    const color = { color: value }
    const [input, expected] = (
      {
        path: [{ params: color }, { url: `/${name}/${text}` }],
        query: [{ query: color }, { url: `/${name}?${text}` }],
        header: [{ headers: color }, { headers: { color: text } }],
        cookie: [{ headers: { cookie: color } }, { headers: { cookie: text } }]
      } as const
    )[location as "path"]
    const path = location === "path" ? `/${name}/{color}` : `/${name}`
    return [
      { name, method: "get", path, operation: { parameters: [parameter] }, input, expected, parameter, schema, value }
    ]
  })
)

const bodyCase = (
  name: string,
  type: string,
  schema: object,
  value: unknown,
  body: unknown,
  encoding?: object
): CallCase => ({
  name,
  method: "post",
  path: `/${name}`,
  operation: { requestBody: { required: true, content: { [type]: { schema, encoding } } } },
  input: { body: value },
  expected: { body },
  schema,
  value
})

const pet = object({ name: string, age: integer, tags: strings })
const rex = { name: "Rex & é", age: 3, tags: ["a", "b"] }
const form = "application/x-www-form-urlencoded"
const binary = { type: "string", format: "binary" }

export const callCases: ReadonlyArray<CallCase> = [
  ...parameterCases,
  bodyCase("json", "application/json", pet, rex, JSON.stringify(rex)),
  bodyCase("mergePatch", "application/merge-patch+json", pet, rex, JSON.stringify(rex)),
  bodyCase("form", form, object({ name: string, age: integer }), { name: "a b", age: 3 }, "name=a%20b&age=3"),
  bodyCase("formWithRepeats", form, pet, rex, "name=Rex%20%26%20%C3%A9&age=3&tags=a&tags=b"),
  bodyCase("formWithCommas", form, pet, rex, "name=Rex%20%26%20%C3%A9&age=3&tags=a,b", {
    tags: { style: "form", explode: false }
  }),
  bodyCase(
    "multipart",
    "multipart/form-data",
    object({ name: string, photo: binary }),
    { name: "Rex", photo: new Blob(["bytes"]) },
    [
      ["name", "Rex"],
      ["photo", "bytes"]
    ]
  ),
  bodyCase("text", "text/plain", string, "Hello", "Hello"),
  bodyCase("xml", "application/xml", string, "<a/>", "<a/>"),
  bodyCase("image", "image/png", binary, new Blob(["bytes"]), "bytes")
]

export const callDocument = {
  openapi: "3.0.4",
  info: { title: "Styles", version: "1" },
  paths: Object.fromEntries(
    callCases.map(({ method, name, operation, path }) => [
      path,
      { [method]: { operationId: name, ...operation, responses: { 204: { description: "Accepted" } } } }
    ])
  )
}
