/**
 * Finds how long a server wants the client to wait: from `Retry-After` and its kin, else from the time at which a rate
 * limit resets. APIs send that time with every response, so it is a wait only where the limit is what stopped the request.
 */
import type { HeaderRecord } from "./headers.js"
import { parseHttpDate, retryAfterMillis } from "./retryAfter.js"

export interface ServerWait {
  readonly millis: number
  /** False where an earlier try may succeed all the same. */
  readonly isFirm: boolean
}

const decimal = /^\d+(\.\d+)?$/
const units: Record<string, number> = { h: 3_600_000, m: 60_000, s: 1000, ms: 1 }

const whole = (millis: number): number => Math.min(Math.max(0, Math.ceil(millis)), Number.MAX_SAFE_INTEGER)

/** Reads seconds from now, seconds or milliseconds since 1970, a duration such as `6m0s`, or a date. `NaN` for all else. */
const untilReset = (text: string, now: number): number => {
  if (decimal.test(text)) {
    const value = Number(text)
    return value >= 1e12 ? value - now : value * 1000 - (value >= 1e9 ? now : 0)
  }
  if (/^(\d+(\.\d+)?(ms|h|m|s)){1,4}$/.test(text)) {
    return [...text.matchAll(/([\d.]+)(\D+)/g)].reduce((sum, [, n, unit]) => sum + Number(n) * units[unit!]!, 0)
  }
  const isIso = /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+)$/.test(text)
  return (isIso ? Date.parse(text) : (parseHttpDate(text, now) ?? NaN)) - now
}

interface Quota {
  readonly reset: string | undefined
  readonly remaining: string | undefined
  /** OpenAI and Anthropic refill all the time, and name the moment at which the quota will be full. */
  readonly refills?: boolean
  /** A request may need more tokens than are left. */
  readonly countsTokens?: boolean
}

const quotasOf = (headers: HeaderRecord): Array<Quota> => {
  // The IETF drafts: `"name";r=0;t=30` for each quota, and earlier `limit=10, remaining=0, reset=30`.
  const field = headers["ratelimit"]?.replace(/"[^"]*"/g, "") ?? ""
  const quotas: Array<Quota> = (field.includes("reset=") ? [field] : field.split(",")).map((item) => ({
    reset: /\b(?:t|reset)=([\d.]+)/.exec(item)?.[1],
    remaining: /\b(?:r|remaining)=(\d+)/.exec(item)?.[1]
  }))
  for (const name of Object.keys(headers)) {
    // Discord sends both a time and a delay. The delay needs no clock.
    if (!/^(x-|anthropic-)?rate-?limit-(.*-)?reset/.test(name) || `${name}-after` in headers) continue
    quotas.push({
      reset: headers[name],
      remaining: headers[name.replace(/reset(-after)?/, "remaining")],
      refills: /requests|tokens/.test(name),
      countsTokens: name.includes("tokens")
    })
  }
  return quotas
}

const resetWait = (status: number, headers: HeaderRecord, now: number): ServerWait | undefined => {
  const serverNow = parseHttpDate(headers["date"] ?? "", now) ?? now
  const quotas = quotasOf(headers)
    .map((quota) => ({ ...quota, millis: whole(untilReset(quota.reset?.trim() ?? "", serverNow)) }))
    .filter(({ millis }) => !Number.isNaN(millis))
    .sort((a, b) => a.millis - b.millis)
  const spent = quotas.filter(({ remaining }) => Number.parseFloat(remaining ?? "") < 1).at(-1)
  if (spent !== undefined) return { millis: spent.millis, isFirm: !spent.refills }
  const likely = quotas.find(({ countsTokens, remaining }) => remaining === undefined || countsTokens)
  return status === 429 && likely !== undefined ? { millis: likely.millis, isFirm: false } : undefined
}

/** The wait that a failed response asks for. GitHub reports a spent limit with a 403, and for GraphQL inside a 200. */
export const serverWait = (
  { headers, status }: { readonly status: number; readonly headers: HeaderRecord },
  now: number
): ServerWait | undefined => {
  const exact = (headers["retry-after-ms"] ?? headers["x-ms-retry-after-ms"] ?? "").trim()
  const millis = decimal.test(exact) ? whole(Number(exact)) : retryAfterMillis(headers, now)
  if (millis !== undefined) return { millis, isFirm: true }
  return status === 429 || status === 403 || status < 300 ? resetWait(status, headers, now) : undefined
}
