import { Stream } from "effect"
import { Latest, Paginate } from "effect-networking"
import { listFilms } from "../endpoints.js"
import { Films } from "../services.js"

/** The first page for the latest text. Typing on aborts the request before. */
export const search = <R>(typed: Stream.Stream<string, never, R>) =>
  Latest.states(typed, (text) => Films.call(listFilms, { query: { text } }), { debounce: "200 millis" })

/** The pages from a cursor on. Each is asked for only when it is pulled. */
export const pagesAfter = (text: string, after: number) =>
  Paginate.byCursor(
    Films,
    listFilms,
    { query: { text, after } },
    { query: "after", items: (page) => page.films, next: (page) => page.next }
  ).pages.pipe(Stream.map((page) => page.value))
