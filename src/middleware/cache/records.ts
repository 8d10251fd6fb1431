import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { digest } from "../../core/digest.js"
import { Ledger, type Row } from "./ledger.js"
import { storableHeaders } from "./secrets.js"
import type { Change, Entry } from "./store.js"

/** A row of the stored index. Records lie in numbered slots, so they can be found even where the index is lost. */
export interface Slotted extends Row {
  readonly slot: number
}

/** All of an entry but its body, with the id that it belongs to and its body's digest. */
export interface Head extends Omit<Entry, "body"> {
  readonly id: string
  readonly sum: string
}

interface Index {
  readonly mark: number
  readonly floor: number
  readonly invalidated: ReadonlyArray<readonly [name: string, mark: number]>
  readonly rows: ReadonlyArray<
    readonly [slot: number, id: string, resource: string, owner: string, variant: string, at: number, size: number]
  >
}

const seal = (value: Head | Index): string => {
  const json = JSON.stringify(value)
  return `1 ${digest(json)} ${json}`
}

/** The digest vouches for the shape: a text that has it was written by `seal`. */
const unseal = (text: string | undefined): object | undefined => {
  const json = text?.slice(67) ?? ""
  return text?.startsWith(`1 ${digest(json)} `) ? (JSON.parse(json) as object) : undefined
}

export const encodeIndex = ({ floor, invalidated, mark, rows }: Ledger<Slotted>): string =>
  seal({
    mark,
    floor,
    invalidated: [...invalidated],
    rows: [...rows].map((row) => [row.slot, row.id, row.resource, row.owner, row.variant, row.at, row.size])
  })

/** Gives `undefined` for a damaged index, or one of another version. */
export const decodeIndex = (text: string | undefined): Ledger<Slotted> | undefined => {
  if (text === undefined) return new Ledger()
  const index = unseal(text) as Index | undefined
  if (index?.rows === undefined) return undefined
  const ledger = new Ledger<Slotted>(index.mark, index.floor, new Map(index.invalidated))
  for (const [slot, id, resource, owner, variant, at, size] of index.rows) {
    ledger.add({ slot, id, resource, owner, variant, at, size })
  }
  return ledger
}

/** Gives `undefined` where the response must not be written to a store. */
export const encodeEntry = (
  id: string,
  given: Entry,
  secrets: Change["secrets"]
): { readonly head: string; readonly body: string } | undefined => {
  const { body: bytes, ...entry } = given
  const headers = storableHeaders(entry.headers, bytes, secrets)
  if (headers === undefined) return undefined
  const body = Encoding.encodeBase64(bytes)
  return { head: seal({ id, ...entry, headers, sum: digest(body) }), body }
}

export const decodeHead = (text: string | undefined): Head | undefined => unseal(text) as Head | undefined

export const decodeEntry = ({ id: _, sum, ...head }: Head, text: string | undefined): Entry | undefined => {
  const body = text !== undefined && digest(text) === sum && Either.getOrUndefined(Encoding.decodeBase64(text))
  return body ? { ...head, body } : undefined
}
