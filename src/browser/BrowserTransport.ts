/** The transport for browsers. It uses `fetch`, but hands uploads that report progress to xhr.ts. */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import type * as HttpClient from "@effect/platform/HttpClient"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import type { UploadInit } from "../pipeline/transport/uploadInit.js"
import { sendWithProgress } from "./xhr.js"

/** `XMLHttpRequest` can neither refuse a redirect nor leave cookies out, so those requests stay with `fetch`. */
const withProgress =
  (fetch: typeof globalThis.fetch | undefined): typeof globalThis.fetch =>
  (url, init: UploadInit = {}) =>
    init.upload !== undefined &&
    init.redirect === "follow" &&
    init.credentials !== "omit" &&
    "XMLHttpRequest" in globalThis
      ? sendWithProgress(String(url), init, init.upload)
      : (fetch ?? globalThis.fetch)(url, init)

/** `FetchHttpClient.layer`, but uploads go by `XMLHttpRequest`, which alone reports their progress. */
export const layer: Layer.Layer<HttpClient.HttpClient> = /* @__PURE__ */ Layer.provide(
  // Without `fresh`, a plain FetchHttpClient elsewhere in the program would be this one too.
  Layer.fresh(FetchHttpClient.layer),
  Layer.effect(
    FetchHttpClient.Fetch,
    Effect.map(Effect.serviceOption(FetchHttpClient.Fetch), (given) => withProgress(Option.getOrUndefined(given)))
  )
)
