/** The timeouts and limits that the stages obey: the defaults, with a client's, an endpoint's and a call's over them. */
import type { Overrides } from "../core/overrides.js"
import { count, millis } from "../internal/options.js"
import { defaultRetry, overrideRetry, type RetryPolicy } from "./retryPolicy.js"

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
