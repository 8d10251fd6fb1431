import { Effect, HashMap, Option, Stream, SubscriptionRef } from "effect"
import type { Film } from "../endpoints.js"

/** The titles of the films loaded so far, since a queued edit holds only a film's id. */
export const makeTitles = Effect.map(SubscriptionRef.make(HashMap.empty<number, string>()), (known) => ({
  learn: (films: ReadonlyArray<Film>) =>
    SubscriptionRef.update(known, HashMap.union(HashMap.fromIterable(films.map((film) => [film.id, film.title])))),
  titleOf: Stream.map(
    known.changes,
    (titles) => (id: number) => Option.getOrElse(HashMap.get(titles, id), () => `Film ${id}`)
  )
}))

export type Titles = Effect.Effect.Success<typeof makeTitles>
