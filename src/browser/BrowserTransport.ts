/** The transport for browsers. It is `FetchTransport`, but hands uploads that report progress to xhr.ts. */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Headers from "@effect/platform/Headers"
import * as HttpClient from "@effect/platform/HttpClient"
import type { ConfigError } from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import { checkOptions } from "../internal/options.js"
import { makeFetchClient } from "../pipeline/transport/fetchClient.js"
import { type Fetch, givenFetch } from "../pipeline/transport/fetchHook.js"
import { type FetchSettings, type Options, resolveOptions } from "../pipeline/transport/fetchOptions.js"
import type { UploadInit } from "../pipeline/transport/uploadInit.js"
import { sendWithProgress } from "./xhr.js"

export type { Options } from "../pipeline/transport/fetchOptions.js"

/** `XMLHttpRequest` can neither refuse a redirect nor leave cookies out, so those requests stay with `fetch`. */
const withProgress =
  (fetch: Fetch): Fetch =>
  (url, init: UploadInit) =>
    init.upload !== undefined &&
    init.redirect === "follow" &&
    init.credentials !== "omit" &&
    "XMLHttpRequest" in globalThis
      ? sendWithProgress(url, init, init.upload)
      : fetch(url, init)

/** Reads the platform's services as `FetchHttpClient` does: those around a request win over those given to the Layer. */
const fromServices =
  (built: Context.Context<never>) =>
  (present: Context.Context<never>): FetchSettings => {
    const initIn = Context.getOption(FetchHttpClient.RequestInit)
    const init = Option.getOrUndefined(Option.orElse(initIn(present), () => initIn(built)))
    const around = givenFetch(present)
    const service = around ?? givenFetch(built) ?? globalThis.fetch
    // `FetchHttpClient` gives its `Fetch` a URL object.
    const fetch: Fetch = (url, own) => service(new URL(url), own)
    const headers = init?.headers && Headers.fromInput(init.headers as Headers.Input)
    return { fetch: around ? fetch : withProgress(fetch), init, headers }
  }

/**
 * An `HttpClient` on `fetch` whose uploads go by `XMLHttpRequest`, which alone reports their progress. It honours the
 * `Fetch` and `RequestInit` services of `FetchHttpClient`.
 */
export const layer: Layer.Layer<HttpClient.HttpClient> = /* @__PURE__ */ Layer.effect(
  HttpClient.HttpClient,
  /* @__PURE__ */ Effect.contextWith((built: Context.Context<never>) => makeFetchClient(fromServices(built)))
)

/** As `layer`, with the options of `FetchTransport.layer` in place of those services. */
export const layerWith = (options: Options = {}): Layer.Layer<HttpClient.HttpClient, ConfigError> =>
  Layer.effect(
    HttpClient.HttpClient,
    checkOptions(() => {
      const given = resolveOptions(options)
      const settings = { ...given, fetch: withProgress(given.fetch) }
      return makeFetchClient(() => settings)
    })
  )
