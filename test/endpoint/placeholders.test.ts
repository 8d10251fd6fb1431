import { expect, it } from "@effect/vitest"
import { Effect, FastCheck as fc, Redacted, Schema } from "effect"
import { Auth, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { baseUrl, Movies, stubbed } from "../support/movies.js"
import { printedForms, withSpans } from "../support/printed.js"
import { readBack, refusal, sent } from "./sending.js"

const declared = (path, values) =>
  Endpoint.get(path, {
    params: Schema.Struct(Object.fromEntries(Object.keys(values).map((name) => [name, Schema.Unknown])))
  })

it.effect.each([
  ["/files/{+path}", { path: "docs/a b.md" }, "/files/docs/a%20b.md"],
  ["/files/{+path}", { path: "docs/" }, "/files/docs/"],
  ["/files/{+path}", { path: "a%2Fb/?#\\" }, "/files/a%252Fb/%3F%23%5C"],
  ["/v1/{+name}:cancel", { name: "jobs/7" }, "/v1/jobs/7:cancel"],
  ["/Orders({id})", { id: 7 }, "/Orders(7)"],
  ["/compare/{base}...{head}", { base: "main", head: "a/b" }, "/compare/main...a%2Fb"],
  ["/items/{ids}", { ids: [1, "a,b"] }, "/items/1,a%2Cb"],
  ["{user-id}/:b{c}/{c}", { "user-id": 1, b: 2, c: 3 }, "/1/23/3"],
  ["/~0~/~{a}~", { a: "x" }, "/~0~/~x~"],
  ["/:id/{other}/{+more}/%7Bid%7D?q={id}", { id: 1 }, "/1/%7Bother%7D/%7B+more%7D/%7Bid%7D?q={id}"]
])("fills %s with %j", ([path, params, expected]) =>
  Effect.map(sent(declared(path, params), { params }), ({ url }) => expect(url).toBe(baseUrl + expected))
)

it.effect.each([
  ...["", "/", "/a", "//other.test", "a//b", "a//", ".", "..", "../a", "a/./b", "a/..", "a/../"].map((a) => [
    "/{+a}",
    a
  ]),
  ["/{+a}/end", "a/"],
  ["/.{a}", "."],
  ["/{a}{a}", "."],
  ["/%2e{a}", "."],
  ["/{a};v=1", ".."],
  ["/files{a}", ""],
  ["/{a}", []],
  ["/{a}", [".."]],
  ["/{a}", [null]],
  ["/:a", [1]]
])("refuses to fill %s with %j", ([path, a]) =>
  Effect.map(refusal(declared(path, { a }), { params: { a } }), (message) =>
    expect(message).toContain("params.a: must")
  )
)

it.effect("refuses a path whose escape a value would complete", () =>
  Effect.map(refusal(declared("/%{a}", { a: 1 }), { params: { a: "2e" } }), (message) =>
    expect(message).toContain("path: must")
  )
)

it("keeps any values on the declared route, whatever stands beside them", () => {
  const text = fc
    .array(fc.constantFrom(..."./\\?#%;@: \taé", "..", "2e", "%2e", "b/c"), { maxLength: 3 })
    .map((list) => list.join(""))
  const piece = fc.constantFrom("{a}", "{b}", "{+a}", "{+b}", "/{a}", "/{+b}", "/:a;", ".{a}", "{b}.", "%2e{b}", "/x")
  let accepted = 0
  fc.assert(
    fc.property(
      fc.array(piece, { minLength: 1, maxLength: 3 }),
      text,
      text,
      fc.boolean(),
      (pieces, a, b, elsewhere) => {
        const path = `/${pieces.join("").replace(/^\//, "")}/end`
        const params = { a, b }
        const options = elsewhere ? { baseUrl: "https://eu.test/3" } : undefined
        const result = Effect.runSync(Effect.either(sent(declared(path, params), { params }, {}, options)))
        if (result._tag === "Left") return void expect(result.left.reason).toBe("InvalidRequest")
        accepted++
        const url = new URL(result.right.url)
        const expected = `/3${path}`
          .replaceAll("%2e", ".")
          .replaceAll("/", "\n")
          .replace(/\{(\+?)(\w)\}|:(a)/g, (_, plus, name = "a") =>
            plus ? params[name].replaceAll("/", "\n") : params[name]
          )
          .split("\n")
        expect([url.host, url.search]).toEqual([elsewhere ? "eu.test" : "api.example.com", ""])
        expect(url.pathname.split("/").map(decodeURIComponent)).toEqual(expected)
        expect(expected.slice(1).filter((segment) => /^\.{0,2}$/.test(segment))).toEqual([])
      }
    ),
    { seed: 12, numRuns: 600 }
  )
  expect(accepted).toBeGreaterThan(200)
})

it.effect("knows a field by its name on the wire, in a prefix too, and on a call's own base", () =>
  Effect.gen(function* () {
    const params = Schema.Struct({ name: Schema.propertySignature(Schema.String).pipe(Schema.fromKey("repo")) })
    const tags = Endpoint.api({ prefix: "/v2/{+repo}" }).get("/tags", { params })
    const client = { auth: Auth.bearer("token-of-the-client"), trustedOrigins: ["https://eu.test"] }
    const request = yield* sent(tags, { params: { name: "team/app" } }, client, { baseUrl: "https://eu.test/r/" })
    expect(request.url).toBe("https://eu.test/r/v2/team/app/tags")
    expect(request.headers.authorization).toBe("Bearer token-of-the-client")
  })
)

it.effect("lets a stub read the values back from a URL", () =>
  Effect.gen(function* () {
    const params = Schema.Struct({ path: Schema.String, ids: Schema.Array(Schema.Int), text: Schema.String })
    const endpoint = Endpoint.get("/files/{+path}/Rows({ids})/{text}", { params })
    expect(yield* readBack(endpoint, "files/a/b%20c/Rows(1,2)/x,y")).toEqual({
      params: { path: "a/b c", ids: [1, 2], text: "x,y" }
    })
  })
)

it.effect("prints no Redacted value that keeps its slashes", () =>
  Effect.gen(function* () {
    const hook = Endpoint.post("/services/{+path}", { params: Schema.Struct({ path: Schema.Redacted(Schema.String) }) })
    const call = Movies.call(hook, { params: { path: Redacted.make("T01/B 02/hidden-part") } })
    const { exit, spans } = yield* withSpans(Effect.flip(call)).pipe(stubbed([Stub.on(hook, Stub.status(404))]))
    const printed = printedForms(exit.value) + spans.map(({ attributes }) => [...attributes].join())
    expect(printed).toContain("/services/<redacted>")
    expect(printed).not.toContain("hidden-part")
  })
)
