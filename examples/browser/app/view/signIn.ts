import { Effect, FiberSet } from "effect"
import { signIn } from "../logic/account.js"
import type { Accounts, User } from "../services.js"
import { art } from "./art.js"
import { brand, element } from "./dom.js"
import { explain } from "./words.js"

export const signInPage = (notice: string) =>
  Effect.map(FiberSet.makeRuntime<Accounts | User>(), (run) => {
    const user = element("input", { autocomplete: "username", autocapitalize: "none", required: "", autofocus: "" })
    const password = element("input", { type: "password", autocomplete: "current-password", required: "" })
    const error = element("p", { class: "error", role: "alert" }, notice)
    const submit = element("button", {}, "Sign in")
    const form = element(
      "form",
      {},
      brand(),
      element("h1", {}, "Find tonight's film"),
      element("label", {}, "User name", user),
      element("label", {}, "Password", password),
      error,
      submit,
      element(
        "p",
        { class: "dim" },
        "User ",
        element("code", {}, "demo"),
        " or ",
        element("code", {}, "guest"),
        ", password ",
        element("code", {}, "popcorn")
      )
    )
    form.addEventListener("submit", (event) => {
      event.preventDefault()
      // Unlike `disabled`, this leaves the focus where it is.
      if (submit.ariaDisabled === "true") return
      submit.ariaDisabled = "true"
      error.textContent = ""
      signIn(user.value.trim(), password.value).pipe(
        Effect.catchAll((failure) => Effect.sync(() => (error.textContent = explain(failure)))),
        Effect.ensuring(Effect.sync(() => (submit.ariaDisabled = "false"))),
        run
      )
    })
    const wall = Array.from({ length: 40 }, (_, id) => element("div", { class: "poster" }, art(id)))
    return [element("main", { class: "welcome" }, element("div", { class: "wall" }, ...wall), form)]
  })
