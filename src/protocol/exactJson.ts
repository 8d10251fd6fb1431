/** Parses JSON without rounding its large integers. */
import { parse } from "lossless-json"
import { Invalid } from "./invalid.js"
import { checkDepth } from "./json.js"

const parseNumber = (digits: string): number | bigint => {
  const number = Number(digits)
  if (Number.isSafeInteger(number) || /[.eE]/.test(digits)) return number
  // Making a bigint takes more than linear time.
  if (digits.length > 4096) throw new Invalid("an integer has more than 4096 digits")
  return BigInt(digits)
}

/** `JSON.parse`, but integers past 2^53 become `bigint`. In a file of its own, so that only its users bundle it. */
export const parseExact = (text: string): unknown => {
  if (!/\d{16}/.test(text)) return JSON.parse(text)
  checkDepth(text)
  return parse(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue })
}
