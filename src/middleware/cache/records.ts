/**
 * The stored text of an entry: a head and a body. Each is checked against a digest, so damage reads as a miss. The
 * version and the digest come before the JSON, so these are not the records of storage/record.ts.
 */
import { checksum, fromBase64, toBase64 } from "./native.js"
import { storableHeaders } from "./secrets.js"
import type { Change, Entry } from "./store.js"

/** All of an entry but its body, with the id that it belongs to and its body's digest. */
export interface Head extends Omit<Entry, "body"> {
  readonly id: string
  readonly sum: string
}

/** An entry as text. Neither part contains a tab or a line break. */
export interface Encoded {
  readonly head: string
  readonly body: string
}

export const seal = (version: string, value: object): string => {
  const json = JSON.stringify(value)
  return `${version} ${checksum(json)} ${json}`
}

/** The fields need no check: a text whose digest matches was written by `seal`. */
export const unseal = (version: string, text: string | undefined): object | undefined => {
  if (!text?.startsWith(`${version} `)) return undefined
  const json = text.slice(version.length + 66)
  return text.startsWith(`${version} ${checksum(json)} `) ? (JSON.parse(json) as object) : undefined
}

/** Gives `undefined` where the response must not be written to a store. */
export const encodeEntry = (id: string, given: Entry, secrets: Change["secrets"]): Encoded | undefined => {
  const { body: bytes, ...entry } = given
  const headers = storableHeaders(entry.headers, bytes, secrets)
  if (headers === undefined) return undefined
  const body = toBase64(bytes)
  return { head: seal("1", { id, ...entry, headers, sum: checksum(body) }), body }
}

export const decodeHead = (text: string | undefined): Head | undefined => unseal("1", text) as Head | undefined

export const decodeEntry = ({ id: _, sum, ...head }: Head, text: string | undefined): Entry | undefined => {
  const body = text !== undefined && checksum(text) === sum && fromBase64(text)
  return body ? { ...head, body } : undefined
}
