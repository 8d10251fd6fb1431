import { Effect, Stream, SubscriptionRef } from "effect"
import { Edits } from "../services.js"

export interface Rating {
  readonly editId: string
  readonly filmId: number
  readonly stars: number
}

type Write = Stream.Stream.Success<typeof Edits.state>["pending"][number]
const ratingOf = ({ id, input }: Write): Rating => ({ editId: id, filmId: input.params.id, stars: input.body.stars })

/** The user's edits that wait or were refused, as any tab changes them. */
export const edits = Stream.map(Edits.state, ({ pending, refused }) => ({
  pending: pending.map(ratingOf),
  refused: refused.map((write) => ({ ...ratingOf(write), status: write.failure?.status })),
  stuck: pending.some((write) => write.tries > 0)
}))

export const dismiss = (rating: Rating) => Edits.discard(rating.editId)

/** Remembers the latest 1,000 edits, since one that is applied leaves the outbox while its film is still shown. */
export const makeRatings = Effect.gen(function* () {
  const seen = new Map<string, Rating>()
  const mine = yield* SubscriptionRef.make<Array<Rating>>([])

  return {
    // A quick edit can come and go between two states of the outbox, so this tab's own are noted too.
    rate: (filmId: number, stars: number) =>
      Edits.enqueue("rateFilm", { params: { id: filmId }, body: { stars } }).pipe(
        Effect.flatMap((editId) => SubscriptionRef.update(mine, (own) => [...own, { editId, filmId, stars }]))
      ),
    /** By film, the stars to show in place of those that were loaded. */
    edited: Stream.zipLatestWith(edits, mine.changes, ({ pending, refused }, own) => {
      // Emptied as it is read, or a refused edit would be back once it is dismissed.
      for (const rating of [...pending, ...own.splice(0)]) seen.set(rating.editId, rating)
      for (const { editId } of refused) seen.delete(editId)
      for (const editId of [...seen.keys()].slice(0, -1000)) seen.delete(editId)
      const queued = new Set(pending.map((rating) => rating.editId))
      return new Map(
        [...seen.values()].map(({ editId, filmId, stars }) => [filmId, { stars, queued: queued.has(editId) }])
      )
    })
  }
})
