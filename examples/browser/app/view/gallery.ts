import { Effect, Stream } from "effect"
import type { Film } from "../endpoints.js"
import { pagesAfter, search } from "../logic/catalog.js"
import { reconnections } from "../logic/connection.js"
import type { Titles } from "../logic/titles.js"
import { makeCards } from "./card.js"
import { element, events, nearScreen } from "./dom.js"
import { count, explain } from "./words.js"

/** The films that match what is typed, with more of them as the user scrolls. */
export const gallery = (typed: Stream.Stream<string>, titles: Titles) =>
  Effect.gen(function* () {
    const title = element("h1", {}, "All films")
    const total = element("p", { class: "dim", role: "status" })
    const list = element("ul", { class: "films", "aria-label": "Films" })
    const end = element("div", { class: "end dim" })
    const again = element("button", {}, "Try again")
    const cards = yield* makeCards

    const retries = Stream.merge(events(again, "click"), reconnections)
    const add = (films: ReadonlyArray<Film>) =>
      Effect.zipRight(
        Effect.sync(() => list.append(...films.map(cards.make))),
        titles.learn(films)
      )
    const showError = (error: Parameters<typeof explain>[0]) =>
      end.replaceChildren(
        element("p", { class: "error", role: "alert" }, `Films could not be loaded. ${explain(error)}`),
        again
      )

    // Waiting for the scroll inside the consumer is all it takes to hold back the next request.
    const showRest = (text: string, first: number | null) =>
      Effect.gen(function* () {
        let next = first
        while (next !== null) {
          end.replaceChildren()
          yield* nearScreen(end)
          yield* Stream.runForEach(pagesAfter(text, next), (page) => {
            next = page.next
            return Effect.zipRight(add(page.films), next === null ? Effect.void : nearScreen(end))
          }).pipe(Effect.catchAll((error) => (showError(error), Stream.runHead(retries))))
        }
        end.replaceChildren(
          list.childElementCount === 0 ? "Nothing matches. Try fewer words." : "That's the last reel."
        )
      })

    // `Latest` takes a repeat of a failed search as a retry, and ignores any other repeat.
    const texts = Stream.zipLatestWith(typed, Stream.merge(Stream.void, retries), (text) => text)
    const show = (state: Stream.Stream.Success<ReturnType<typeof search>>) =>
      Effect.gen(function* () {
        list.ariaBusy = String(state._tag === "Loading")
        if (state._tag === "Loading") return
        title.textContent = state.input === "" ? "All films" : `Results for “${state.input}”`
        total.textContent = state._tag === "Success" ? count(state.value.total, "film") : ""
        cards.forget()
        list.replaceChildren()
        scrollTo(0, 0)
        if (state._tag === "Failure") return showError(state.error)
        yield* add(state.value.films)
        yield* showRest(state.input, state.value.next)
      })

    yield* search(texts).pipe(Stream.flatMap(show, { switch: true }), Stream.runDrain, Effect.forkScoped)
    return element("main", { class: "gallery" }, element("div", { class: "heading" }, title, total), list, end)
  })
