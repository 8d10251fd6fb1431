/** The options that a client, an endpoint and a call all take. `pipeline/settings.ts` checks and merges them. */
import type * as Duration from "effect/Duration"
import type * as Schedule from "effect/Schedule"
import type { ApiError, LoadingError } from "./errors.js"
import type { Response } from "./response.js"

/**
 * When and how often a failed try is sent again. A call's fields beat its endpoint's, which beat the client's.
 *
 * @example
 * ```ts
 * import { Schedule } from "effect"
 * import type { RetryOptions } from "effect-networking"
 *
 * const patient: RetryOptions = {
 *   times: 5,
 *   schedule: Schedule.jittered(Schedule.exponential("1 second")),
 *   anyMethodStatuses: [429]
 * }
 * ```
 */
export interface RetryOptions {
  /** The most retries of one call. Default: 2, or as many as your own `schedule` allows. */
  readonly times?: number | undefined
  /** The delays. Its input is the error of the try. Default: 200 ms doubling, jittered, at most 10 s. */
  readonly schedule?: Schedule.Schedule<unknown, LoadingError | ApiError> | undefined
  /** The statuses to retry. Default: 408, 429, 500, 502, 503 and 504. */
  readonly statuses?: ReadonlyArray<number> | undefined
  /** Statuses that mean that the server did nothing, such as `[429]`. They are retried for a POST too. Default: none. */
  readonly anyMethodStatuses?: ReadonlyArray<number> | undefined
  /** Other responses to retry, a 200 included. It cannot make an unsafe request resendable. */
  readonly when?: ((response: Pick<Response, "status" | "headers" | "body">) => boolean) | undefined
  /** Retry only while this holds. It cannot make an unsafe request resendable. */
  readonly while?: ((error: LoadingError | ApiError) => boolean) | undefined
  /** The longest `Retry-After` to wait for. Past it the call fails at once. Default: 60 s. */
  readonly maxRetryAfter?: Duration.DurationInput | undefined
  /** Over 10 s a client makes at most `minimum` retries (10) plus `ratio` (0.2) of its calls. `false` lifts that. */
  readonly budget?: false | { readonly minimum?: number | undefined; readonly ratio?: number | undefined } | undefined
}

/** What a client sets, an endpoint may override, and a call may override again. */
export interface Overrides {
  /**
   * When to send a failed try again. Default: 2 retries with backoff, for requests that are safe to resend.
   *
   * @example
   * ```ts
   * import { ApiClient, Endpoint } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", retry: { times: 5 } })
   *
   * // This endpoint is tried only once, whatever its client says.
   * const ping = Endpoint.get("/ping", { retry: false })
   * ```
   */
  readonly retry?: RetryOptions | false | undefined
  /**
   * The time for one try, from when it may leave until its body is read. Default: 30 s.
   *
   * @example
   * ```ts
   * import { ApiClient } from "effect-networking"
   *
   * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
   *
   * const MoviesLive = Movies.layer({
   *   baseUrl: "https://api.example.com",
   *   timeout: "5 seconds", // for each try
   *   totalTimeout: "20 seconds" // for all tries together
   * })
   * ```
   */
  readonly timeout?: Duration.DurationInput | undefined
  /** The time for the whole call, with all its waits and retries. Default: none. */
  readonly totalTimeout?: Duration.DurationInput | undefined
  /** The most bytes of a buffered body, after decompression. Default: 64 MiB. */
  readonly maxResponseBytes?: number | undefined
  /** The most redirects of one try. Default: 10. */
  readonly maxRedirects?: number | undefined
}
