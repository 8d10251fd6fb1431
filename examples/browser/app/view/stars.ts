import type { Film } from "../endpoints.js"
import { element } from "./dom.js"
import { count } from "./words.js"

/** Five buttons that rate a film, and the function that lights them. */
export const stars = (film: Film, onRate: (stars: number) => void) => {
  const buttons = [1, 2, 3, 4, 5].map((amount) => {
    const button = element("button", { "aria-label": count(amount, "star") }, "★")
    button.addEventListener("click", () => onRate(amount))
    return button
  })
  const badge = element("span", { class: "queued" }, "Queued")
  return {
    node: element(
      "div",
      { class: "rating", role: "group", "aria-label": `Your rating of ${film.title}` },
      ...buttons,
      badge
    ),
    show({ stars: amount, queued }: { stars: number; queued: boolean }) {
      badge.hidden = !queued
      buttons.forEach((button, index) => {
        button.classList.toggle("lit", index < amount)
        button.ariaPressed = String(index + 1 === amount)
      })
    }
  }
}
