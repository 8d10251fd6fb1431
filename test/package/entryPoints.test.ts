import { describe, expect, it } from "vitest"
import { entryPoints } from "../../scripts/entryPoints.js"

const load = (name) => import(/* @vite-ignore */ name)
const indexes = await Promise.all(entryPoints.filter(({ isIndex }) => isIndex).map(({ name }) => load(name)))
const members = indexes.flatMap((index) => Object.entries(index))
const namespaces = members.filter(([, value]) => value[Symbol.toStringTag] === "Module")
const direct = members.filter((member) => !namespaces.includes(member))

describe("the entry points", () => {
  it("are the indexes, their namespaces and the errors, and no inner file", () => {
    const modules = entryPoints.filter(({ isIndex }) => !isIndex).map(({ name }) => name)
    const expected = [...namespaces.map(([name]) => name), "CallError"].map((name) => `effect-networking/${name}`)
    expect(modules.toSorted()).toEqual(expected.toSorted())
  })

  it.each(namespaces)("give the same %s as its index", async (name, namespace) => {
    expect(await load(`effect-networking/${name}`)).toBe(namespace)
  })

  it("give in CallError all that the indexes export outside a namespace", async () => {
    const errors = await load("effect-networking/CallError")
    expect(Object.keys(errors).toSorted()).toEqual(["ApiError", "DecodingError", "LoadingError", "UnauthorizedError"])
    for (const [name, value] of direct) expect(errors[name], name).toBe(value)
  })
})
