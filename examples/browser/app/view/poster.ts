import { Effect } from "effect"
import { apiUrl } from "../config.js"
import type { Film } from "../endpoints.js"
import { uploadPoster } from "../logic/posters.js"
import type { Films } from "../services.js"
import { art } from "./art.js"
import { element } from "./dom.js"
import { explain } from "./words.js"

/** A film's poster and title, with the means to upload another picture. */
export const poster = (
  film: Film,
  run: (work: Effect.Effect<unknown, never, Films>) => void,
  say: (error: string) => void
) => {
  const image = element("img", { alt: "", hidden: "" })
  const picker = element("input", { type: "file", accept: "image/png,image/jpeg,image/webp", hidden: "" })
  const choose = element(
    "button",
    { class: "choose", title: "Upload poster", "aria-label": `Upload poster for ${film.title}` },
    "↑"
  )
  const bar = element("progress", { "aria-label": `Uploading poster for ${film.title}` })
  const percent = element("span")
  const upload = element("div", { class: "upload", hidden: "" }, percent, bar)

  const show = (path: string) => void (image.src = new URL(path, apiUrl).href)
  const showProgress = (share: number) => {
    bar.value = share
    percent.textContent = `Uploading ${Math.round(share * 100)}%`
  }

  // The drawn picture stays where the uploaded one cannot be loaded.
  image.addEventListener("load", () => (image.hidden = false))
  image.addEventListener("error", () => (image.hidden = true))
  if (film.poster !== null) show(film.poster)

  choose.addEventListener("click", () => upload.hidden && picker.click())
  picker.addEventListener("change", () => {
    const file = picker.files?.[0]
    if (file === undefined) return
    picker.value = ""
    say("")
    showProgress(0)
    upload.hidden = false
    uploadPoster(film.id, file, showProgress).pipe(
      Effect.match({ onSuccess: show, onFailure: (error) => say(`Not uploaded. ${explain(error)}`) }),
      Effect.ensuring(Effect.sync(() => (upload.hidden = true))),
      run
    )
  })

  return element("div", { class: "poster" }, art(film.id), image, element("h2", {}, film.title), choose, picker, upload)
}
