/** Turns the path of an operation into that of an endpoint, with a parameter for each placeholder. */
import { describe } from "../../protocol/invalid.js"
import { parseTemplate } from "../../protocol/template.js"
import type { Place } from "../document/place.js"
import { narrowed, stringNode } from "../schemas/model.js"
import { Names } from "../source/names.js"
import type { Parameter, Reading } from "./model.js"
import { locationOf, readParameter } from "./parameters.js"
import { pathWriting } from "./styles.js"

export interface Route {
  readonly path: string
  readonly params: ReadonlyArray<Parameter>
  /** The parameters that the document wrote into the path's query, as in `/search?q={text}`. */
  readonly query: ReadonlyArray<Parameter>
}

/** Gives nothing, with a note, for a path that no request can have. */
export const readRoute = (item: Place, declared: ReadonlyArray<Place>, reading: Reading): Route | undefined => {
  const note = (message: string): void => void reading.notes.push(item.note(message))
  const [address = "", fragment] = item.key.trim().split("#")
  if (fragment !== undefined) note("the part from # on is never sent, and is left out")
  const [route = "", search] = address.split(/\?(.*)/s)
  const places = new Map(declared.filter((one) => locationOf(one) === "path").map((one) => [one.text("name")!, one]))
  const params = new Map<string, Parameter & { readonly placeholder: string }>()
  const names = new Names()
  names.take("__proto__")

  const placeholderFor = (written: string): string => {
    // `{+name}` is RFC 6570's way to keep slashes, and `{name+}` is Amazon's.
    const bare = written.replace(/^[+*]|[+*]$/g, "")
    const key = places.has(written) ? written : bare
    if (!params.has(key)) {
      const place = places.get(key)
      if (place === undefined) note(`${written} is not declared as a parameter; it is taken for a string`)
      const { marks: [operator, star] = ["", ""], ...parameter } = place
        ? readParameter(place, reading, pathWriting)
        : { node: stringNode, marks: undefined }
      const node = narrowed(parameter.node, ({ kind }) => kind !== "null" && kind !== "unknown") ?? stringNode
      const name = names.take(bare.replace(/^[+.;]+|\*+$|[^\p{L}\p{N}_.$@:[\] -]/gu, "_") || "_")
      const placeholder = `{${bare === written || star ? operator : "+"}${name}${star}}`
      params.set(key, { ...parameter, name, node, required: true, placeholder })
    }
    return params.get(key)!.placeholder
  }

  const path = route.replace(/\{([^{}/]+)\}|(?<=^|\/):(\w+)|[{}]/g, (text, braced?: string, word?: string) =>
    (braced ?? word) === undefined ? encodeURIComponent(text) : placeholderFor(braced ?? word!)
  )
  const query: Array<Parameter> = []
  const fixed = (search ?? "").split("&").filter((pair) => {
    const [, name, inner] = /^([^={}]+)=\{(.+)\}$/.exec(pair) ?? []
    if (name === undefined || name === "__proto__") return pair !== ""
    const place = places.get(inner!)
    places.delete(inner!)
    if (
      !declared.some((one) => locationOf(one) === "query" && one.text("name") === name) &&
      !query.some((one) => one.name === name)
    ) {
      query.push({ node: stringNode, required: true, ...(place && readParameter(place, reading, () => ({}))), name })
    }
    return false
  })
  for (const [name, place] of places) {
    if (!params.has(name)) reading.notes.push(place.note(`is not in the path ${item.key}, and is skipped there`))
  }
  const whole = fixed.length > 0 ? `${path}?${fixed.join("&")}` : path
  try {
    parseTemplate(whole, () => true)
  } catch (thrown) {
    return void note(`${describe(thrown)}; its operations are skipped`)
  }
  return { path: whole, params: [...params.values()], query }
}
