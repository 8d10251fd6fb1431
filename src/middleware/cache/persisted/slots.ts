/**
 * The records that hold a persisted cache's entries. A slot is a head record and a body record for one entry, or a
 * single record with a line for each of several small entries, which ends with their count.
 */
import * as Effect from "effect/Effect"
import { makeLocalLocks } from "../../../storage/localLocks.js"
import type { Storage } from "../../../storage/storage.js"
import { decodeEntry, decodeHead, type Encoded } from "../records.js"
import type { Entry, Store } from "../store.js"
import type { StoredRow } from "./indexFormat.js"
import { RecentReads } from "./recentReads.js"
import type { Work } from "./work.js"

type Fits = Parameters<Store["find"]>[1]

export interface Removal {
  readonly slot: number
  readonly shared: boolean
  /** The lines that stay. */
  readonly kept: ReadonlyArray<number>
}

export interface Filling {
  readonly slot: number
  readonly entries: ReadonlyArray<Encoded>
  /** True where the slot has the body of its one entry already. */
  readonly keepsBody: boolean
}

export interface SlotStore {
  /** The entry of a row, if this process has read it lately. */
  readonly recall: (row: StoredRow) => Entry | undefined
  /**
   * Gives `undefined` where the entry is damaged or does not fit, or the slot now holds another. `neighbours` are all
   * the rows of the slot.
   */
  readonly read: (row: StoredRow, neighbours: ReadonlyArray<StoredRow>, fits: Fits) => Work<Entry | undefined>
  readonly remove: (removal: Removal) => Work
  readonly fill: (filling: Filling) => Work
}

export const makeSlotStore = (storage: Storage, prefix: string): SlotStore => {
  const headKey = (slot: number): string => `${prefix}/${slot}/head`
  const bodyKey = (slot: number): string => `${prefix}/${slot}/body`
  const decoded = new RecentReads<Entry>()
  /** Entries that were stored together are often read together, so one read of a shared slot serves all its rows. */
  const lines = new RecentReads<string>()
  const inTurn = makeLocalLocks()

  const readLine = (row: StoredRow, neighbours: ReadonlyArray<StoredRow>): Work<string | undefined> => {
    const read = Effect.map(storage.read(headKey(row.slot)), (text) => {
      const all = text?.split("\n") ?? []
      for (const other of neighbours) if (all[other.line - 1]) lines.keep(other, all[other.line - 1]!)
      return all[row.line - 1]
    })
    const recalled = (otherwise: Work<string | undefined>): Work<string | undefined> =>
      Effect.suspend(() => (lines.get(row) === undefined ? otherwise : Effect.succeed(lines.get(row))))
    return recalled(inTurn(String(row.slot), recalled(read)))
  }

  return {
    recall: (row) => {
      const entry = decoded.get(row)
      if (entry !== undefined) decoded.keep(row, entry)
      return entry
    },
    read: (row, neighbours, fits) =>
      Effect.gen(function* () {
        const shared = row.line > 0
        const text = yield* shared ? readLine(row, neighbours) : storage.read(headKey(row.slot))
        const [headText, bodyText] = shared ? (text?.split("\t") ?? []) : [text]
        const head = decodeHead(headText)
        const isOwn = head?.id === row.id && head.at === row.at && head.variant === row.variant
        if (isOwn && !fits(head)) return undefined
        const entry = isOwn ? decodeEntry(head, shared ? bodyText : yield* storage.read(bodyKey(row.slot))) : undefined
        if (entry === undefined) lines.forget(row)
        else decoded.keep(row, entry)
        return entry
      }),
    remove: ({ kept, shared, slot }) => {
      const removeHead = storage.remove(headKey(slot))
      if (!shared) return Effect.zipRight(removeHead, storage.remove(bodyKey(slot)))
      if (kept.length === 0) return removeHead
      return Effect.flatMap(storage.read(headKey(slot)), (text) => {
        const rest = text?.split("\n").map((line, n) => (kept.includes(n + 1) ? line : ""))
        // Damage may have moved a line, and then nobody can tell which to keep.
        const isWhole = rest !== undefined && text!.endsWith(`\n${rest.length - 1}`)
        return isWhole ? storage.write(headKey(slot), `${rest.join("\n")}${rest.length - 1}`) : removeHead
      })
    },
    fill: ({ entries, keepsBody, slot }) => {
      if (entries.length > 1) {
        const text = entries.map(({ body, head }) => `${head}\t${body}\n`).join("")
        return storage.write(headKey(slot), `${text}${entries.length}`)
      }
      const { body, head } = entries[0]!
      const writeHead = storage.write(headKey(slot), head)
      return keepsBody ? writeHead : Effect.zipRight(storage.write(bodyKey(slot), body), writeHead)
    }
  }
}
