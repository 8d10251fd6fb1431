/**
 * Two requests that differ only in a secret look the same in a cassette. So each gap gets a label that tells them apart
 * without giving the secret away: empty where all such requests agree, the start of a digest for a long random value,
 * and otherwise a number, since the digest of a password or a PIN could be guessed.
 */
import { digest } from "../../internal/digest.js"
import { looksRandom } from "../../protocol/redaction/looks.js"
import type { RecordedExchange } from "./recording.js"
import { type Gap, gapsIn, keyOf, shapeOf } from "./shape.js"

export const digestOf = (value: string): string => digest("cassette", value).slice(0, 12)

export const isDigest = (label: string): boolean => label.length === 12

const isUnguessable = ({ name, value }: Gap): boolean =>
  /^[\w+/=.~-]{20,}$/.test(value) && looksRandom(value) && !/pass|pwd/i.test(name)

/** Gives each of the `safe` exchanges its labels. `sent` are the same exchanges with their secrets. */
export const withLabels = (
  safe: ReadonlyArray<RecordedExchange>,
  sent: ReadonlyArray<RecordedExchange>
): ReadonlyArray<RecordedExchange> => {
  // For each request as it is recorded, and for each of its gaps, the values that stood there, by their number.
  const groups = new Map<string, Array<Map<string, number>>>()
  const filled = safe.map((exchange, index) => {
    const shape = shapeOf(exchange)
    const gaps = gapsIn(shape, shapeOf(sent[index]!)) ?? []
    if (gaps.length === 0) return undefined
    const key = keyOf(shape)
    const seen = groups.get(key) ?? gaps.map(() => new Map<string, number>())
    groups.set(key, seen)
    gaps.forEach(({ value }, at) => seen[at]!.has(value) || seen[at]!.set(value, seen[at]!.size + 1))
    return { gaps, seen }
  })
  return safe.map((exchange, index) => {
    const { gaps, seen = [] } = filled[index] ?? {}
    const labels = gaps?.map((gap, at) =>
      seen[at]!.size === 1 ? "" : isUnguessable(gap) ? digestOf(gap.value) : `${seen[at]!.get(gap.value)}`
    )
    return { ...exchange, labels }
  })
}
