/**
 * The stored form of jars and of the pages of their index. A jar's record has format 1, and so has an index of a few
 * jars, which older releases can therefore share. The pages of a larger index have format 2.
 */
import * as Effect from "effect/Effect"
import type { LoadingError } from "../../core/errors.js"
import { describeProblem, parseRecord, printRecord, type UnreadableRecord } from "../../storage/record.js"
import { type Storage, storageError } from "../../storage/storage.js"
import { type Cookie, type Cookies, isSendable } from "./cookie.js"

/** A jar's line in the index. A jar that is removed and made again has another `id`. */
export interface Listed {
  readonly name: string
  readonly id: string
  /** Higher for a jar that was changed later. */
  readonly turn: number
  /** A small jar is kept here in format 2, so that many share one read or write. Any other has its own record. */
  readonly cookies?: Cookies | undefined
}

/** A page that lists jars, the least recently changed first. */
export interface List {
  readonly jars: ReadonlyArray<Listed>
}

/** What a branch knows of a page below it: how many jars that leads to, and their lowest and highest turn. */
export interface Part {
  readonly digit: string
  readonly count: number
  readonly oldest: number
  readonly newest: number
}

/** A page that leads to other pages, by the digit that a jar's name has at `position`. */
export interface Branch {
  readonly id: string
  readonly position: number
  readonly parts: ReadonlyArray<Part>
}

export type Page = List | Branch

/** Records of one kind, by key. */
export interface Records<A> {
  readonly read: (key: string) => Effect.Effect<A, LoadingError>
  readonly write: (key: string, value: A) => Effect.Effect<void, LoadingError>
  readonly remove: (key: string) => Effect.Effect<void, LoadingError>
}

interface Format<A> {
  /** What a record that is missing reads as. */
  readonly missing: A
  readonly versions: ReadonlyArray<number>
  readonly encode: (value: A, key: string) => string
  /** Gives undefined, or throws, for a record that it does not understand. */
  readonly decode: (record: Parsed, key: string) => A | undefined
}

/** What a record claims to be, before it is checked. */
type Parsed = List & Branch & { readonly version: number; readonly cookies: Cookies }

/** How many characters of records are remembered, so that one that has not changed is not parsed again. */
const maxRemembered = 1_048_576

/** Whether the store answered, but with a record that is damaged or from a newer release. */
export const isUnreadable = ({ cause }: LoadingError): boolean =>
  (cause as { code?: unknown } | undefined)?.code === "Unreadable"

/** The error never quotes the record, which holds secrets. */
const unreadable = (key: string, found: UnreadableRecord): LoadingError => {
  // A record of format 2 that fails its checks may be either, since a newer release may have put more in that format.
  const problem = found.version === 2 ? "is damaged, or from a newer release" : describeProblem(found)
  const message = `the record ${key} ${problem}`
  return storageError(`${message}; only the jar's \`clear\` replaces it`, { message, code: "Unreadable" })
}

const makeRecords = <A>(storage: Storage, { decode, encode, missing, versions }: Format<A>): Records<A> => {
  const remembered = new Map<string, { readonly text: string; readonly value: A }>()
  let size = 0
  const forget = (key: string): void => {
    size -= remembered.get(key)?.text.length ?? 0
    remembered.delete(key)
  }
  const remember = (key: string, text: string, value: A): void => {
    forget(key)
    if (text.length > maxRemembered) return
    if (size + text.length > maxRemembered) for (const other of remembered.keys()) forget(other)
    remembered.set(key, { text, value })
    size += text.length
  }

  return {
    read: (key) =>
      Effect.flatMap(storage.read(key), (text) => {
        if (text === undefined) return (forget(key), Effect.succeed(missing))
        const known = remembered.get(key)
        if (known?.text === text) return Effect.succeed(known.value)
        const found = parseRecord(text, { versions, decode: (record: Parsed) => decode(record, key) })
        if (found._tag !== "Readable") return Effect.fail(unreadable(key, found))
        remember(key, text, found.value)
        return Effect.succeed(found.value)
      }),
    write: (key, value) =>
      Effect.suspend(() => {
        const text = encode(value, key)
        remember(key, text, value)
        return storage.write(key, text)
      }),
    remove: (key) => Effect.suspend(() => (forget(key), storage.remove(key)))
  }
}

const isText = (value: unknown): boolean => typeof value === "string"

const isCookie = (item: Cookie): boolean =>
  [item.name, item.value, item.domain, item.path].every(isText) &&
  [item.hostOnly, item.secure].every((flag) => typeof flag === "boolean") &&
  (item.expiresAt === null || typeof item.expiresAt === "number") &&
  isSendable(item)

const isListed = ({ cookies, id, name, turn }: Listed): boolean =>
  isText(name) && isText(id) && Number.isSafeInteger(turn) && (cookies === undefined || cookies.every(isCookie))

const isPart = ({ count, digit, newest, oldest }: Part): boolean =>
  isText(digit) && count > 0 && [count, oldest, newest].every(Number.isSafeInteger)

const isBranch = ({ id, parts, position }: Branch): boolean =>
  isText(id) &&
  Number.isSafeInteger(position) &&
  parts.length > 0 &&
  parts.every(isPart) &&
  new Set(parts.map(({ digit }) => digit)).size === parts.length

/** The records of jars, by id. */
export const jarRecords = (storage: Storage, rootKey: string): Records<Cookies | undefined> => {
  const { read, remove, write } = makeRecords<Cookies | undefined>(storage, {
    missing: undefined,
    versions: [1],
    encode: (cookies) => printRecord(1, { cookies }),
    decode: ({ cookies }) => (cookies.every(isCookie) ? cookies : undefined)
  })
  const keyOf = (id: string): string => `${rootKey}/${id}`
  return {
    read: (id) => read(keyOf(id)),
    write: (id, cookies) => write(keyOf(id), cookies),
    remove: (id) => remove(keyOf(id))
  }
}

/** Format 1 has a list only at `rootKey`. That is the whole index, so its order can stand for the turns. */
export const pageRecords = (storage: Storage, rootKey: string): Records<Page> =>
  makeRecords<Page>(storage, {
    missing: { jars: [] },
    versions: [1, 2],
    encode: (page, key) =>
      key === rootKey && "jars" in page && page.jars.every(({ cookies }) => cookies === undefined)
        ? printRecord(1, { jars: page.jars.map(({ id, name }) => ({ name, id })) })
        : printRecord(2, page),
    decode: (record, key) => {
      const { id, parts, position, version } = record
      if (version === 2 && parts !== undefined) return isBranch(record) ? { id, position, parts } : undefined
      if (version === 1 && key !== rootKey) return undefined
      const jars = version === 1 ? record.jars.map((jar, turn) => ({ name: jar.name, id: jar.id, turn })) : record.jars
      return jars.every(isListed) ? { jars } : undefined
    }
  })
