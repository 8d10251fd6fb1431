import { Effect, FiberSet, Stream } from "effect"
import { online } from "../logic/connection.js"
import { dismiss, edits, type Rating } from "../logic/ratings.js"
import type { Titles } from "../logic/titles.js"
import type { Edits } from "../services.js"
import { element, watch } from "./dom.js"
import { count, explainRefusal } from "./words.js"

/** One banner for the connection and the edits that wait for it, and one for the edits that were refused. */
export const banners = (titles: Titles) =>
  Effect.gen(function* () {
    const run = yield* FiberSet.makeRuntime<Edits>()
    const [headline, detail, queue] = [element("strong"), element("span"), element("ul")]
    const banner = element("div", { class: "banner", hidden: "" }, headline, detail, queue)
    const refusals = element("ul", { class: "refused", "aria-live": "assertive" })

    yield* watch(
      Stream.zipLatestAll(online, edits, titles.titleOf),
      ([isOnline, { pending, refused, stuck }, titleOf]) => {
        const name = (rating: Rating) => `${titleOf(rating.filmId)} · ${rating.stars}★`
        const waiting = count(pending.length, "edit")

        // An edit that goes straight through is not worth a banner.
        if (!isOnline || stuck) banner.hidden = false
        else if (pending.length === 0) banner.hidden = true
        headline.textContent = !isOnline ? "You are offline" : stuck ? "Waiting for the server" : "Back online"
        detail.textContent =
          pending.length === 0
            ? "You can still rate films."
            : isOnline
              ? `Sending ${waiting}.`
              : `${waiting} will be sent when you are back.`
        queue.replaceChildren(...pending.slice(-3).map((rating) => element("li", {}, name(rating))))

        refusals.replaceChildren(
          ...refused.map((rating) => {
            const button = element("button", {}, "Dismiss")
            button.addEventListener("click", () => run(Effect.ignoreLogged(dismiss(rating))))
            return element(
              "li",
              {},
              element("span", {}, `${name(rating)} was not saved. ${explainRefusal(rating.status)}`),
              button
            )
          })
        )
      }
    )
    return [element("div", { role: "status" }, banner), refusals]
  })
