import { filterHeaders, type HeaderRecord } from "../../protocol/headers.js"

/** What must not be written to a store. */
export interface Secrets {
  readonly isName: (name: string) => boolean
  readonly values: ReadonlyArray<string>
}

/** These only look like credentials, and a listing would end early without them. */
const isCursor = (name: string): boolean => /page|cursor|continuation|next/.test(name)

/** Gives `undefined` where the response repeats a secret of its request: without it, it would be another response. */
export const storableHeaders = (given: HeaderRecord, bytes: Uint8Array, secrets: Secrets): HeaderRecord | undefined => {
  const headers = filterHeaders(given, (name) => !secrets.isName(name) || isCursor(name))
  const texts = secrets.values.length === 0 ? [] : [...Object.values(headers), new TextDecoder().decode(bytes)]
  const echoed = secrets.values
    // A shorter value would match ordinary text all over.
    .filter((value) => value.length >= 4)
    .flatMap((value) => {
      const form = new URLSearchParams({ v: value }).toString().slice(2)
      const json = JSON.stringify(value).slice(1, -1)
      return [value, form, form.replaceAll("+", "%20").replaceAll("%7E", "~"), json, json.replaceAll("/", "\\/")]
    })
    .some((spelling) => texts.some((text) => text.includes(spelling)))
  return echoed ? undefined : headers
}
