/** Parses JSON without rounding its large integers. */
import { parse } from "lossless-json"
import { Invalid } from "./invalid.js"
import { checkDepth } from "./json.js"

/** Whether a number with an exponent is a double as programs print one: at most 17 digits, none of which reading changes. */
const isDouble = (number: number, digits: string): boolean =>
  digits.length <= 17 &&
  Math.abs(number)
    .toExponential(digits.length - 1)
    .replace(/\.|e.*/g, "") === digits

const parseNumber = (text: string): number | bigint => {
  const number = Number(text)
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number
  const [, sign, integer, fraction = "", exponent] = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text)!
  const digits = (integer + fraction).replace(/^0+/, "")
  if (exponent !== undefined && isDouble(number, digits)) return number
  const length = digits.length - fraction.length + Number(exponent ?? 0)
  // Making a bigint takes more than linear time.
  if (length > 4096) throw new Invalid("an integer has more than 4096 digits")
  if (/[1-9]/.test(digits.slice(length)))
    throw new Invalid("a number past 2^53 has a fraction, and cannot be read exactly")
  return BigInt(sign + digits.slice(0, length).padEnd(length, "0"))
}

/** A number past 2^53 has 16 digits in a row, or an exponent. */
const mayBeLarge = /\d{16}|\d[eE]\+?\d+(?:[\s,\]}]|$)/

/** `JSON.parse`, but integers past 2^53 become `bigint`. In a file of its own, so that only its users bundle it. */
export const parseExact = (text: string): unknown => {
  if (!mayBeLarge.test(text)) return JSON.parse(text)
  checkDepth(text)
  return parse(text, null, { parseNumber, onDuplicateKey: ({ newValue }) => newValue })
}
