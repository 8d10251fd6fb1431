/** Random ids, for idempotency keys and multipart boundaries. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"

const hex = (value: number, digits: number): string => Math.floor(value).toString(16).padStart(digits, "0")

/**
 * A version 7 UUID from the Clock and Random. Effect seeds its generator with 32 bits, so two processes of a large
 * fleet can draw the same numbers; the time in the UUID keeps them apart. Unique, but not secret.
 */
export const uuid: Effect.Effect<string> = /* @__PURE__ */ Effect.gen(function* () {
  const time = hex(yield* Clock.currentTimeMillis, 12)
  let digits = ""
  while (digits.length < 18) digits += hex(yield* Random.nextIntBetween(0, 0x1000000), 6)
  return `${time.slice(0, 8)}-${time.slice(8)}-7${digits.slice(0, 3)}-8${digits.slice(3, 6)}-${digits.slice(6)}`
})
