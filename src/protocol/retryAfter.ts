/** Reads the `Retry-After` header. */
const months = "JanFebMarAprMayJunJulAugSepOctNovDec"

/** Reads the three date forms of RFC 9110. `Date.parse` alone would take "1.5" or "-1" for a date. */
export const parseHttpDate = (text: string, now: number): number | undefined => {
  const match =
    /^[A-Za-z]+, (\d\d?)[ -]([A-Z][a-z]{2})[ -](\d\d|\d{4}) (\d\d):(\d\d):(\d\d) (?:GMT|UTC)$/.exec(
      text.replace(/^(\w{3}) (\w{3}) +(\d\d?) (\S+) (\d{4})$/, "$1, $3 $2 $5 $4 GMT")
    ) ?? []
  const month = months.indexOf(match[2] ?? "none")
  if (month < 0) return undefined
  let year = Number(match[3])
  if (match[3]!.length === 2) {
    // A two-digit year is the latest one that is not more than 50 years ahead.
    const limit = new Date(now).getUTCFullYear() + 50
    year = limit - ((limit - year) % 100)
  }
  return Date.UTC(year, month / 3, Number(match[1]), Number(match[4]), Number(match[5]), Number(match[6]))
}

/**
 * The wait that `Retry-After` asks for, in milliseconds. A date is measured from the response's own `Date` where
 * it has one, so that a wrong clock on either side does not change the wait.
 */
export const retryAfterMillis = (headers: Readonly<Record<string, string>>, now: number): number | undefined => {
  const text = headers["retry-after"]?.trim()
  if (text === undefined) return undefined
  if (/^\d+(\.\d+)?$/.test(text)) return Math.min(Math.ceil(Number(text) * 1000), Number.MAX_SAFE_INTEGER)
  const until = parseHttpDate(text, now)
  return until === undefined ? undefined : Math.max(0, until - (parseHttpDate(headers["date"] ?? "", now) ?? now))
}
