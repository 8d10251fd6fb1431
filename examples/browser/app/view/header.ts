import { Effect, Stream } from "effect"
import { signOut } from "../logic/account.js"
import { Traffic } from "../services.js"
import { brand, element, events, watch } from "./dom.js"

/** The top bar, and what its search field holds: now, then after each key. */
export const topBar = (user: string) =>
  Effect.gen(function* () {
    const field = element("input", {
      type: "search",
      "aria-label": "Search films",
      placeholder: "Search by title, genre or year",
      maxlength: "100"
    })
    const spinner = element("span", { class: "spinner", role: "img", "aria-label": "Loading", hidden: "" })
    const leave = element("button", {}, "Sign out")

    yield* watch(Traffic.active, (calls) => (spinner.hidden = calls === 0))
    // A sign-out that cannot be stored still holds, and the session keeps trying to store it.
    yield* Effect.forkScoped(Stream.runForEach(events(leave, "click"), () => Effect.ignoreLogged(signOut)))

    const account = element("div", { class: "account" }, spinner, element("span", { class: "dim" }, user), leave)
    const typed = Stream.merge(Stream.void, events(field, "input")).pipe(Stream.map(() => field.value.trim()))
    return { bar: element("div", { class: "bar" }, brand(), field, account), typed }
  })
