/** Reads the status and headers of an answer, and joins them with its body. `fetch` and each `HttpClient` share this. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Stream from "effect/Stream"
import { LoadingError } from "../../core/errors.js"
import type { Response, Timings } from "../../core/response.js"
import { concat, noBytes } from "../../protocol/bytes.js"
import { type HeaderRecord, splitSetCookie } from "../../protocol/headers.js"
import { inBrowser } from "../../protocol/runtime.js"
import type { PipelineRequest } from "../callState.js"
import type { Collector } from "./collector.js"
import { codingsOf, fetchUndoes, unreadable } from "./decompress.js"
import { failureOf, incomplete } from "./transportError.js"

/** A response whose body is still to be read. */
export interface Head {
  readonly response: { -readonly [Field in keyof Response]: Response[Field] }
  /** The body's content codings, in the order in which to undo them. */
  readonly codings: ReadonlyArray<string>
  /** Whether `fetch` undoes them. */
  readonly decoded: boolean
}

/** Takes `headers` over and changes them. After an error, the caller must let the body go. */
export const readHead = (
  request: PipelineRequest,
  sent: HeaderRecord,
  status: number,
  headers: Record<string, string>,
  fetched: globalThis.Response | undefined,
  timings?: Timings
): Head | LoadingError => {
  if (fetched?.type === "opaqueredirect") {
    const detail = "the browser hides where the redirect leads, and the request holds a secret or allows no redirects"
    return new LoadingError({ reason: "Redirect", request, detail })
  }
  const cookies = headers["set-cookie"]
  const setCookies = (cookies && fetched?.headers.getSetCookie?.()) || splitSetCookie(cookies)
  if (setCookies.length > 1) headers["set-cookie"] = setCookies.join(", ")
  const bodiless = request.method === "HEAD" || status === 204 || status === 304 || headers["content-length"] === "0"
  const redirects = fetched?.redirected ? [0] : undefined
  const url = redirects ? fetched!.url : request.url
  const labelled = bodiless ? [] : codingsOf(headers["content-encoding"])
  const decoded =
    (fetched !== undefined || inBrowser()) && (labelled.length === 0 || fetchUndoes(headers["content-encoding"]!, sent))
  const { callSecrets, extras, rules } = request.call
  callSecrets.addSetCookies(setCookies)
  const asSent = labelled.length > 0 && rules.isSuccess(status) && extras?.keepsCoding?.(url, headers) === true
  if (asSent && decoded) {
    const detail = `the file came with Content-Encoding: ${labelled[0]}, which fetch always unpacks. Use NodeTransport to save it as sent`
    return new LoadingError({ reason: "Protocol", request, detail })
  }
  const codings = asSent ? [] : labelled
  if (codings.length > 0) {
    // They describe the bytes on the wire, which nothing above this point sees.
    delete headers["content-encoding"]
    delete headers["content-length"]
  }
  const sentHeader = (name: string): string | undefined => sent[name]
  return {
    response: { status, headers, setCookies, url, timings, redirects, sentHeader, body: noBytes },
    codings,
    decoded
  }
}

/** Reads as much as `collector` wants, and tells it of any failure. */
export const collectStream = (chunks: Stream.Stream<Uint8Array, unknown>, collector: Collector): Effect.Effect<void> =>
  Effect.catchAll(
    Stream.runForEachWhile(chunks, (chunk) => Effect.succeed(collector.add(chunk))),
    (cause) => Effect.sync(() => collector.fail(cause))
  )

/** The response with the body that was collected, or why the call cannot use that. */
export const withBody = (
  request: PipelineRequest,
  { codings, decoded, response }: Head,
  collector: Collector,
  body: Uint8Array = concat(collector.chunks)
): Exit.Exit<Response, LoadingError> => {
  // Only some releases of `fetch` know zstd, whose frames start with these bytes.
  if (decoded && codings.includes("zstd") && body.subarray(0, 4).join() === "40,181,47,253") {
    collector.fail(unreadable("zstd"))
  }
  const { failure, needsAll } = collector
  const error = needsAll && failure ? failureOf(request, failure.cause) : incomplete(request, collector)
  if (error !== undefined) return Exit.fail(error)
  response.body = body
  response.truncated = collector.truncated
  return Exit.succeed(response)
}
