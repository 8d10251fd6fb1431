/** Follows a `$ref` to its place, in the same file or another. */
import { type Document, localPath } from "./load.js"
import { isRecord, type Note, Place } from "./place.js"

const unescape = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

export class Refs {
  private readonly known = new Map<string, Place>()
  private identified: Map<string, Place> | undefined

  constructor(private readonly document: Document) {}

  /** The schemas that name themselves, by `$id` or by `#` and their `$anchor`. */
  private byIdentifier(identifier: string): Place | undefined {
    const add = (place: Place): void => {
      if (typeof place.value !== "object" || place.value === null) return
      const [id, anchor] = [place.text("$id"), place.text("$anchor")]
      if (id !== undefined) this.identified!.set(id, place)
      if (anchor !== undefined) this.identified!.set(`#${anchor}`, place)
      for (const key of Object.keys(place.value)) add(place.at(key))
    }
    if (this.identified === undefined) {
      this.identified = new Map()
      for (const file of this.document.files.values()) if (file instanceof Place) add(file)
    }
    return this.identified.get(identifier)
  }

  private find(from: Place, ref: string, hops: number): Place | Omit<Note, "where"> {
    const [address = "", fragment = ""] = ref.split(/#(.*)/s)
    const path = URL.canParse(address, from.file.url) ? localPath(new URL(address, from.file.url)) : undefined
    let start = path === undefined ? undefined : this.document.files.get(path)
    if (!(start instanceof Place)) start = this.byIdentifier(address) ?? start
    if (start === undefined && path !== undefined) return { message: `${address} is not a file that a $ref leads to` }
    if (start === undefined) {
      return { message: `${ref} is remote, and nothing is fetched. Save it beside the document`, refused: true }
    }
    if (!(start instanceof Place)) return { message: `${address} ${start.message}`, refused: start.refused }
    const walk = (root: Place): Place =>
      fragment
        .split("/")
        .slice(1)
        .reduce((place, step) => {
          const written = step.replaceAll("~1", "/").replaceAll("~0", "~")
          const key = place.has(written) ? written : unescape(step).replaceAll("~1", "/").replaceAll("~0", "~")
          // Bundlers write pointers that lead through another `$ref`.
          const through = !place.has(key) && hops < 3 && place.text("$ref")
          const next = through ? this.find(place, through, hops + 1) : place
          return (next instanceof Place ? next : place).at(key)
        }, root)
    let found = /^[^/]/.test(fragment) ? this.byIdentifier(`#${fragment}`) : walk(start)
    // Inside a schema that has an `$id`, a pointer starts at that schema.
    for (let outer: Place | undefined = from; outer && found?.value === undefined; outer = outer.parent) {
      if (address === "" && fragment.startsWith("/") && outer.text("$id")) found = walk(outer)
    }
    return isRecord(found?.value) || typeof found?.value === "boolean" ? found : { message: `${ref} leads nowhere` }
  }

  /** Where a reference that stands at `from` leads. If nowhere, a note says so and ends with `outcome`. */
  target(from: Place, ref: string, notes: Array<Note>, outcome: string): Place | undefined {
    const key = `${from.file.label}\n${ref}`
    const found = this.known.get(key) ?? this.find(from, ref, 0)
    if (found instanceof Place) {
      if (!ref.includes("#/$defs/")) this.known.set(key, found)
      return found
    }
    notes.push(
      found.refused ? { ...from.note(found.message), refused: true } : from.note(`${found.message}; ${outcome}`)
    )
    return undefined
  }

  /** The end of a chain of references to a parameter, a response or the like. */
  follow(start: Place, notes: Array<Note>): Place | undefined {
    let place: Place | undefined = start
    for (let hops = 0; hops < 100; hops++) {
      const ref: string | undefined = place?.text("$ref")
      if (place === undefined || ref === undefined) return place
      place = this.target(place, ref, notes, "it is skipped")
    }
    notes.push(start.note("the references go in a circle; it is skipped"))
    return undefined
  }
}
