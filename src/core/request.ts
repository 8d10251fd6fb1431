/** The request that passes down a client's pipeline, and the function that stands for the rest of that pipeline. */
import type * as Effect from "effect/Effect"
import type { HeaderRecord } from "../protocol/headers.js"
import type { Call, Method } from "./call.js"
import type { Failure } from "./errors.js"
import type { Payload } from "./payload.js"
import type { Response } from "./response.js"

/** A request as middleware sees it. To change it, pass on a copy: `next({ ...request, headers })`. */
export interface Request {
  readonly method: Method
  /** Absolute and encoded. */
  readonly url: string
  /** By lower-case name. Credentials are present at the wire stage only. */
  readonly headers: HeaderRecord
  readonly body: Payload | undefined
  /** 1 for the first try, 2 for the first retry. */
  readonly attempt: number
  readonly call: Call
}

/** The rest of the pipeline. */
export type Next = (request: Request) => Effect.Effect<Response, Failure>

/** A copy of the request with one more header. Written out, since a spread that adds a key is several times slower. */
export const withHeader = <C extends Call>(
  request: Request & { readonly call: C },
  name: string,
  value: string
): Request & { readonly call: C } => {
  const { attempt, body, call, method, url } = request
  const headers: Record<string, string> = Object.assign({}, request.headers)
  headers[name] = value
  return { method, url, headers, body, attempt, call }
}
