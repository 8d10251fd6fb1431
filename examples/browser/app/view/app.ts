import { Effect, Stream } from "effect"
import type { Session } from "effect-networking"
import { session } from "../logic/account.js"
import { makeTitles } from "../logic/titles.js"
import { banners } from "./banners.js"
import { element } from "./dom.js"
import { gallery } from "./gallery.js"
import { topBar } from "./header.js"
import { signInPage } from "./signIn.js"

const filmsPage = (user: string) =>
  Effect.gen(function* () {
    const titles = yield* makeTitles
    const { bar, typed } = yield* topBar(user)
    return [element("header", {}, bar, ...(yield* banners(titles))), yield* gallery(typed, titles)]
  })

const show = (state: Session.Change) =>
  Effect.gen(function* () {
    const page = yield* state._tag === "SignedOut"
      ? signInPage(state.reason === "RefreshRefused" ? "Your session has ended. Please sign in again." : "")
      : filmsPage(state.identity)
    document.body.replaceChildren(...page)
    return yield* Effect.never
  }).pipe(Effect.scoped)

/** Shows the page that fits the session. Leaving a page closes its scope, which ends its requests and listeners. */
export const app = session.pipe(Stream.flatMap(show, { switch: true }), Stream.runDrain)

export const showCrash = () =>
  document.body.replaceChildren(
    element(
      "p",
      { class: "error fatal", role: "alert" },
      "Late Reel has stopped. Allow this site to store data, and reload."
    )
  )
