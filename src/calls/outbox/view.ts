/**
 * The outbox's `state`. The lists of the users who looked last are kept up to date record by record, so a new state only
 * copies the arrays that changed, and shares its writes with the state before.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Placed } from "./contents.js"
import { isReadable, type Readable } from "./records.js"
import { SortedList } from "./sortedList.js"
import type { Endpoints, State, Unreadable, Write } from "./types.js"
import { belongsTo, type Users } from "./users.js"
import type { WriteStore } from "./writeStore.js"

/** How many users' lists are kept, besides one for each listener. Those of any other user are made again from all the records. */
const spareViews = 8

type View = Record<"pending" | "refused" | "others", SortedList<Write<Endpoints>>>

/** The state as the listener's user sees it. */
export const states = (store: WriteStore, users: Users): Stream.Stream<State<Endpoints>> => {
  const { contents } = store
  const views = new Map<string | undefined, View>()
  const unreadable = new SortedList<Unreadable>()
  const writes = new WeakMap<Readable, Write<Endpoints>>()

  let listeners = 0

  const writeOf = (entry: Readable): Write<Endpoints> => {
    let write = writes.get(entry)
    if (write === undefined) {
      const { failure, id, name, queuedAt, tries } = entry.stored
      // The endpoint of this name decoded the input.
      writes.set(entry, (write = { id, name, input: entry.input as never, queuedAt, tries, failure }))
    }
    return write
  }

  const change = (view: View, owner: string | undefined, { entry, place }: Placed, added: boolean): void => {
    if (!isReadable(entry)) return
    const list = belongsTo(entry, owner) ? (entry.stored.refused ? view.refused : view.pending) : view.others
    if (added) list.add(place, writeOf(entry))
    else list.remove(place)
  }

  contents.listen((record, added) => {
    const { entry, place } = record
    if (isReadable(entry)) views.forEach((view, owner) => change(view, owner, record, added))
    else if (added) unreadable.add(place, { id: entry.id, reason: entry.reason, text: entry.text })
    else unreadable.remove(place)
  })

  const viewOf = (owner: string | undefined): View => {
    let view = views.get(owner)
    if (view === undefined) {
      view = { pending: new SortedList(), refused: new SortedList(), others: new SortedList() }
      for (const record of contents.all) change(view, owner, record, true)
    }
    views.delete(owner)
    while (views.size >= spareViews + listeners) views.delete(views.keys().next().value)
    views.set(owner, view)
    return view
  }

  const stateFor = (owner: string | undefined): State<Endpoints> => {
    const { others, pending, refused } = viewOf(owner)
    return {
      pending: pending.snapshot(),
      refused: refused.snapshot(),
      others: others.snapshot(),
      unreadable: unreadable.snapshot(),
      storageError: store.error()
    }
  }

  return Stream.suspend(() => {
    let shown: string | undefined
    const stateIfNew = (owner: string | undefined): Option.Option<State<Endpoints>> => {
      const before = shown
      shown = `${contents.revision}/${owner}/${store.error() === undefined}`
      return shown === before ? Option.none() : Option.some(stateFor(owner))
    }
    const look = Effect.suspend(() =>
      contents.all.length === 0 ? Effect.succeed(stateIfNew(undefined)) : Effect.map(users.presentOwner, stateIfNew)
    )
    const counted = Effect.acquireRelease(
      Effect.sync(() => listeners++),
      () => Effect.sync(() => listeners--)
    )
    return Stream.unwrapScoped(Effect.as(Effect.zipRight(counted, store.refresh), store.looks)).pipe(
      Stream.mapEffect(() => look),
      Stream.filterMap((state) => state)
    )
  })
}
