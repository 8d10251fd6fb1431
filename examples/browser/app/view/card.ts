import { Effect, FiberSet } from "effect"
import type { Film } from "../endpoints.js"
import { makeRatings } from "../logic/ratings.js"
import type { Edits, Films } from "../services.js"
import { element, watch } from "./dom.js"
import { poster } from "./poster.js"
import { stars } from "./stars.js"
import { explain } from "./words.js"

/** Makes a card for each film, and keeps its stars in step with the user's edits until `forget`. */
export const makeCards = Effect.gen(function* () {
  const run = yield* FiberSet.makeRuntime<Films | Edits>()
  const ratings = yield* makeRatings
  const painters = new Set<() => void>()
  let edited = new Map<number, { stars: number; queued: boolean }>()

  yield* watch(ratings.edited, (latest) => {
    edited = latest
    painters.forEach((paint) => paint())
  })

  const make = (film: Film) => {
    const error = element("p", { class: "error", role: "alert" })
    const say = (text: string) => void (error.textContent = text)
    const rating = stars(film, (amount) =>
      ratings
        .rate(film.id, amount)
        .pipe(
          Effect.match({ onSuccess: () => say(""), onFailure: (failure) => say(`Not saved. ${explain(failure)}`) }),
          run
        )
    )
    const paint = () => rating.show(edited.get(film.id) ?? { stars: film.stars, queued: false })
    painters.add(paint)
    paint()
    const facts = element("p", { class: "facts" }, `${film.year} · ${film.genre}`)
    return element("li", { class: "film" }, poster(film, run, say), facts, rating.node, error)
  }

  return { make, forget: () => painters.clear() }
})
