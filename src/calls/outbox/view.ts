import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { isPending, isReadable, type Readable } from "./records.js"
import type { Shelf, Snapshot } from "./shelf.js"
import type { Endpoints, State, Unreadable, Write } from "./types.js"
import { belongsTo, type Users } from "./users.js"

const writeOf = ({ id, input, stored: { failure, name, queuedAt, tries } }: Readable): Write<Endpoints> =>
  // The endpoint of this name decoded the input.
  ({ id, name, input: input as never, queuedAt, tries, failure })

const stateFor = ({ entries, error }: Snapshot, owner: string | undefined): State<Endpoints> => {
  const list = (): Array<Write<Endpoints>> => []
  const state = { pending: list(), refused: list(), others: list(), unreadable: [] as Array<Unreadable> }
  for (const entry of entries) {
    if (!isReadable(entry)) state.unreadable.push({ id: entry.id, reason: entry.reason, text: entry.text })
    else state[belongsTo(entry, owner) ? (entry.stored.refused ? "refused" : "pending") : "others"].push(writeOf(entry))
  }
  return { ...state, storageError: error }
}

const looks = (shelf: Shelf): Stream.Stream<Snapshot> => Stream.unwrap(Effect.as(shelf.refresh, shelf.snapshots))

/** The state as the listener's user sees it. */
export const states = (shelf: Shelf, users: Users): Stream.Stream<State<Endpoints>> =>
  looks(shelf).pipe(
    Stream.mapEffect((snapshot) =>
      Effect.map(snapshot.entries.length === 0 ? Effect.succeed(undefined) : users.presentOwner, (owner) => ({
        ...snapshot,
        owner
      }))
    ),
    Stream.changesWith((a, b) => a.entries === b.entries && a.owner === b.owner && !a.error === !b.error),
    Stream.map((seen) => stateFor(seen, seen.owner))
  )

/** Waits for the writes of whoever is signed in as it starts. */
export const drained = (shelf: Shelf, users: Users): Effect.Effect<void> =>
  Effect.flatMap(users.presentOwner, (owner) =>
    looks(shelf).pipe(
      Stream.takeUntil(
        ({ entries, error }) =>
          error === undefined &&
          !entries.some((one) => isPending(one) && (owner === undefined || belongsTo(one, owner)))
      ),
      Stream.runDrain
    )
  )
