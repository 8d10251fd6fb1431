import type * as Duration from "effect/Duration"
import { count } from "../protocol/invalid.js"
import { millis } from "../internal/options.js"
import { defaultRetry, overrideRetry, type RetryOptions, type RetryPolicy } from "./retryPolicy.js"

/** What a client sets, an endpoint may override, and a call may override again. */
export interface Overrides {
  /** Default: 2 retries with backoff, for requests that are safe to resend. */
  readonly retry?: RetryOptions | false | undefined
  /** The time for one try, from when it may leave until its body is read. Default: 30 s. */
  readonly timeout?: Duration.DurationInput | undefined
  /** The time for the whole call, with all its waits and retries. Default: none. */
  readonly totalTimeout?: Duration.DurationInput | undefined
  /** The most bytes of a buffered body, after decompression. Default: 64 MiB. */
  readonly maxResponseBytes?: number | undefined
  /** The most redirects of one try. Default: 10. */
  readonly maxRedirects?: number | undefined
}

/** Checked `Overrides`, with times in milliseconds. */
export interface Settings {
  readonly retry: RetryPolicy
  readonly timeout: number
  readonly totalTimeout: number
  readonly maxResponseBytes: number
  readonly maxRedirects: number
}

export const defaultSettings: Settings = {
  retry: defaultRetry,
  timeout: 30_000,
  totalTimeout: Infinity,
  maxResponseBytes: 67_108_864,
  maxRedirects: 10
}

export const override = (base: Settings, options: Overrides): Settings => {
  const { maxRedirects = base.maxRedirects, maxResponseBytes = base.maxResponseBytes, timeout, totalTimeout } = options
  return {
    retry: overrideRetry(base.retry, options.retry),
    timeout: timeout === undefined ? base.timeout : millis("timeout", timeout),
    totalTimeout: totalTimeout === undefined ? base.totalTimeout : millis("totalTimeout", totalTimeout),
    maxResponseBytes: count("maxResponseBytes", maxResponseBytes, 1),
    maxRedirects: count("maxRedirects", maxRedirects)
  }
}
