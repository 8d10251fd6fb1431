import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { deadline } from "../../core/deadline.js"
import type { LoadingError } from "../../core/errors.js"
import type { Storage } from "../../core/storage.js"
import { Ledger } from "./ledger.js"
import { makePatience } from "./patience.js"
import { decodeEntry, decodeHead, decodeIndex, encodeEntry, encodeIndex, type Slotted } from "./records.js"
import type { Bounds, Change, Entry, Key, Store } from "./store.js"

const lockPatience = 30_000
const retryAfter = 5_000
const maxPending = 1_024
/** Stands for all names, once too many are pending. */
const everything = "*"

type Work<A = void> = Effect.Effect<A, LoadingError>

/**
 * The index changes under a lock. A record is removed before its row and written after it, so whenever a process
 * dies, the index still lists every record. A hit reads its own two records and writes nothing.
 */
export const makePersistedStore = (
  storage: Storage,
  prefix: string,
  bounds: Bounds
): Effect.Effect<Store, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const [reading, writing] = [makePatience(scope), makePatience(scope)]
    const indexKey = `${prefix}/index`
    const headKey = (slot: number): string => `${prefix}/${slot}/head`
    const bodyKey = (slot: number): string => `${prefix}/${slot}/body`
    /** The index as last seen. It only hints at slots: a head says whose it is. */
    let seen: { readonly text: string | undefined; readonly ledger: Ledger<Slotted> } = {
      text: undefined,
      ledger: new Ledger()
    }
    /** The slots that were hit, in order. They reach the index with its next change. */
    const used = new Set<number>()
    /** Invalidations that have not reached the store, each with a ticket that tells it from a later one. */
    const pending = new Map<string, object>()
    let retrying = false

    const readIndex = Effect.map(storage.read(indexKey), (text) => {
      if (text !== seen.text) seen = { text, ledger: decodeIndex(text) ?? new Ledger(-1) }
      return seen.ledger
    })

    const clear = (slots: ReadonlyArray<number>): Work =>
      Effect.forEach(slots, (slot) => Effect.zipRight(storage.remove(headKey(slot)), storage.remove(bodyKey(slot))), {
        concurrency: 8,
        discard: true
      })

    /** Empties the cache. The new marks lie past all that were given out, so nothing in flight is stored. */
    const reset = (lost: Ledger<Slotted> | undefined, now: number): Work<Ledger<Slotted>> => {
      const mark = Math.max(now, (lost ?? seen.ledger).mark + 1, 1)
      const slots = lost ? [...lost.rows].map((row) => row.slot) : [...Array(bounds.maxEntries).keys()]
      return Effect.as(clear(slots), new Ledger<Slotted>(mark, mark))
    }

    /** Applies what is pending and then `edit`, which gives the records to write once the index lists them. */
    const transact = (edit?: (ledger: Ledger<Slotted>, now: number) => Work<Work>): Work =>
      storage.locked(
        indexKey,
        lockPatience,
        Effect.gen(function* () {
          if (edit === undefined && pending.size === 0) return
          const now = yield* Clock.currentTimeMillis
          const names = new Map(pending)
          const stored = decodeIndex(yield* storage.read(indexKey))
          const ledger = stored === undefined || names.has(everything) ? yield* reset(stored, now) : stored
          const bySlot = new Map([...ledger.rows].map((row) => [row.slot, row]))
          for (const slot of used) if (bySlot.has(slot)) ledger.touch(bySlot.get(slot)!)
          used.clear()
          yield* clear([...names.keys()].flatMap((name) => ledger.invalidate(name)).map((row) => row.slot))
          const writeRecords = edit === undefined ? Effect.void : yield* edit(ledger, now)
          const text = encodeIndex(ledger)
          yield* storage.write(indexKey, text)
          seen = { text, ledger }
          for (const [name, ticket] of names) if (pending.get(name) === ticket) pending.delete(name)
          yield* writeRecords
        })
      )

    const retry = Effect.gen(function* () {
      while (pending.size > 0) yield* Effect.zipRight(Effect.sleep(retryAfter), writing(transact()))
      retrying = false
    })

    const flush = Effect.suspend(() => (pending.size === 0 ? Effect.void : writing(transact()))).pipe(
      Effect.flatMap(() => {
        if (pending.size === 0 || retrying) return Effect.void
        retrying = true
        return Effect.asVoid(Effect.forkIn(Effect.interruptible(retry), scope))
      })
    )
    yield* Effect.addFinalizer(() =>
      pending.size === 0 ? Effect.void : Effect.ignore(deadline(transact(), 2_000, () => "late"))
    )

    const isPending = (key: Key): boolean => [key.resource, key.owner, everything].some((name) => pending.has(name))

    const search = (ledger: Ledger<Slotted>, key: Key, fits: Parameters<Store["find"]>[1]): Work<Entry | undefined> =>
      Effect.gen(function* () {
        for (const { slot } of ledger.variants(key.id)) {
          const head = decodeHead(yield* storage.read(headKey(slot)))
          if (head?.id !== key.id || !fits(head)) continue
          const entry = decodeEntry(head, yield* storage.read(bodyKey(slot)))
          if (entry === undefined) continue
          used.delete(slot)
          used.add(slot)
          return entry
        }
        return undefined
      })

    const write = (key: Key, change: Change): Work => {
      const { entry, old } = change
      const encoded = entry && encodeEntry(key.id, entry, change.secrets)
      const records = encoded && encoded.head.length + encoded.body.length <= bounds.maxBytes ? encoded : undefined
      const size = records && records.head.length + records.body.length
      if (records === undefined && old === undefined) return Effect.void
      return transact((ledger, now) => {
        if (ledger.isOvertaken(key, change, now)) return Effect.succeed(Effect.void)
        const same = ledger.variants(key.id).find((row) => row.variant === entry?.variant)
        const freed = ledger.makeRoom(key, change, size, bounds).map((row) => row.slot)
        if (!entry || !records || !size) return Effect.as(clear(freed), Effect.void)
        const taken = new Set([...ledger.rows].map((row) => row.slot))
        let slot = same?.slot ?? 0
        while (taken.has(slot)) slot++
        ledger.add({ ...key, variant: entry.variant, at: entry.at, size, slot })
        const keepsBody = entry.body === old?.body && same?.at === old.at
        return Effect.as(
          clear(freed.filter((other) => other !== same?.slot)),
          Effect.zipRight(
            keepsBody ? Effect.void : storage.write(bodyKey(slot), records.body),
            storage.write(headKey(slot), records.head)
          )
        )
      })
    }

    return {
      find: (key, fits) =>
        Effect.gen(function* () {
          if (isPending(key)) yield* flush
          if (isPending(key)) return undefined
          const hint = seen.ledger
          return yield* reading(
            Effect.flatMap(search(hint, key, fits), (entry) =>
              entry !== undefined
                ? Effect.succeed(entry)
                : Effect.flatMap(readIndex, (ledger) =>
                    ledger === hint ? Effect.succeed(undefined) : search(ledger, key, fits)
                  )
            )
          )
        }),
      mark: Effect.flatMap(reading(readIndex), (ledger) =>
        // An unreadable index is replaced first, or the response would count as older than the new one.
        ledger?.mark === -1
          ? writing(
              Effect.map(
                transact(() => Effect.succeed(Effect.void)),
                () => seen.ledger.mark
              )
            )
          : Effect.succeed(ledger?.mark)
      ),
      apply: (key, change) => Effect.asVoid(writing(Effect.suspend(() => write(key, change)))),
      invalidate: (names) =>
        Effect.suspend(() => {
          for (const name of names) pending.set(pending.size < maxPending ? name : everything, {})
          return flush
        })
    } satisfies Store
  })
