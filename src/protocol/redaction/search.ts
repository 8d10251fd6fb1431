/**
 * Finds known secrets in a text, however they are escaped. It takes one pass over each layer of escapes, for one secret
 * or for thousands: a table of first characters says where a secret may start, and a rolling hash whether it does.
 */
import { layersOf } from "./escapes.js"

export type Range = readonly [start: number, end: number]

/** Where secrets stand in a text, in order and without overlap. */
export type Search = (text: string) => ReadonlyArray<Range>

/** A shorter value would match ordinary text all over, and so give itself away. */
const shortest = 4

/** One way to write a secret. */
interface Spelling {
  readonly text: string
  /** In base64, the character at each end is shared with what surrounds the secret, and so is not part of `text`. */
  readonly base64: boolean
}

/** The spellings of one length that start alike, by their hash. */
interface Bucket {
  readonly power: number
  readonly spellings: Map<number, Array<Spelling>>
}

/** A form writes a space as `+`, so the two count as one. */
const fold = (text: string): string => text.replaceAll("+", " ")

const multiplier = 0x01000193

const extend = (hash: number, text: string, at: number): number =>
  (Math.imul(hash, multiplier) + text.charCodeAt(at)) | 0

const startOf = (text: string, at: number): number =>
  (text.charCodeAt(at) * 29_791 +
    text.charCodeAt(at + 1) * 961 +
    text.charCodeAt(at + 2) * 31 +
    text.charCodeAt(at + 3)) &
  0x3fffffff

/** The hash of each prefix of a text. */
const hashesOf = (text: string): Int32Array => {
  const hashes = new Int32Array(text.length + 1)
  for (let at = 0; at < text.length; at++) hashes[at + 1] = extend(hashes[at]!, text, at)
  return hashes
}

/** One character for each byte of UTF-8, which is also how a header or a binary body shows the text. */
const asBytes = (text: string): string =>
  /[^\0-\x7f]/.test(text)
    ? Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("")
    : text

/** What bytes look like inside longer base64, at each of the three offsets and in both alphabets. */
const inBase64 = (bytes: string): ReadonlyArray<string> =>
  [0, 1, 2].flatMap((offset) => {
    const all = btoa("  ".slice(0, offset) + bytes)
    const own = all.slice(Math.ceil((offset * 4) / 3), Math.floor(((offset + bytes.length) * 4) / 3))
    return own.length > shortest ? [own, own.replaceAll("+", "-").replaceAll("/", "_")] : []
  })

const spellingsOf = (value: string): ReadonlyArray<Spelling> => {
  const bytes = asBytes(value)
  // A secret may itself hold what looks like an escape, and then loses it along with the real ones.
  const layers = layersOf(value).map(({ text }) => text)
  const plain = new Set([...layers, bytes])
  // Its end may even form an escape with what follows it.
  const trimmed = /^(.{8,})(?:\\|%[\da-f]?)$/is.exec(layers.at(-1)!)?.[1]
  if (trimmed !== undefined) plain.add(trimmed)
  const inner = new Set([bytes])
  if (/[^\w.-]/.test(value)) {
    const form = new URLSearchParams({ v: value }).toString().slice(2)
    inner
      .add(form)
      .add(form.replaceAll("+", "%20"))
      .add(asBytes(JSON.stringify(value).slice(1, -1)))
  }
  return [
    ...[...plain].map((text) => ({ text: fold(text), base64: false })),
    ...[...new Set([...inner].flatMap(inBase64))].map((text) => ({ text: fold(text), base64: true }))
  ]
}

/** A short word or number is not the secret where it is part of a longer one, as `pass` is of `passenger`. */
const isFragment = (text: string, start: number, end: number): boolean => {
  if (end - start >= 8) return false
  const [found, around] = [text.slice(start, end), text.charAt(start - 1) + text.charAt(end)]
  return /^\d+$/.test(found) ? /\d/.test(around) : /^[a-z]+$/.test(found) && /[a-z]/.test(around)
}

export const mergeRanges = (ranges: Array<Range>): ReadonlyArray<Range> => {
  const merged: Array<[number, number]> = []
  for (const [start, end] of ranges.sort((a, b) => a[0] - b[0])) {
    const last = merged.at(-1)
    if (last && start < last[1]) last[1] = Math.max(last[1], end)
    else merged.push([start, end])
  }
  return merged
}

const byLengthAndHash = (all: ReadonlyArray<Spelling>): ReadonlyMap<number, Bucket> => {
  const buckets = new Map<number, Bucket>()
  for (const spelling of all) {
    const { text } = spelling
    let hash = 0
    let power = 1
    for (let at = 0; at < text.length; at++) {
      hash = extend(hash, text, at)
      power = Math.imul(power, multiplier)
    }
    const bucket = buckets.get(text.length) ?? { power, spellings: new Map() }
    bucket.spellings.set(hash, [...(bucket.spellings.get(hash) ?? []), spelling])
    buckets.set(text.length, bucket)
  }
  return buckets
}

export const makeSearch = (values: Iterable<string>): Search => {
  // Most spellings never come up, so those that start alike are hashed when a text first has that start.
  const starts = new Map<number, { readonly all: Array<Spelling>; buckets?: ReadonlyMap<number, Bucket> }>()
  for (const value of new Set(values)) {
    for (const spelling of value.length < shortest ? [] : spellingsOf(value)) {
      if (spelling.text.length < shortest) continue
      const start = startOf(spelling.text, 0)
      if (!starts.get(start)?.all.push(spelling)) starts.set(start, { all: [spelling] })
    }
  }
  return (original) => {
    if (starts.size === 0) return []
    const ranges: Array<Range> = []
    for (const layer of layersOf(original)) {
      const text = fold(layer.text)
      let hashes: Int32Array | undefined
      let covered = 0
      for (let at = 0; at + shortest <= text.length; at++) {
        const alike = starts.get(startOf(text, at))
        if (alike === undefined) continue
        hashes ??= hashesOf(text)
        for (const [length, { power, spellings }] of (alike.buckets ??= byLengthAndHash(alike.all))) {
          const end = at + length
          if (end <= covered || end > text.length) continue
          // Inside a match the hash is trusted, or a secret that repeats itself would be compared at every position.
          const found = spellings
            .get((hashes[end]! - Math.imul(hashes[at]!, power)) | 0)
            ?.find((spelling) => at < covered || text.startsWith(spelling.text, at))
          if (found === undefined || (!found.base64 && isFragment(text, at, end))) continue
          covered = end
          const before = found.base64 && /[\w+/-]/.test(layer.text.charAt(at - 1)) ? 1 : 0
          const after = found.base64 ? /^[\w+/-]?=*/.exec(layer.text.slice(end, end + 3))![0].length : 0
          ranges.push([layer.origin(at - before), layer.origin(end + after)])
        }
      }
    }
    return mergeRanges(ranges)
  }
}

/** Puts what `mark` gives for a secret's length in place of each range. */
export const replaceRanges = (text: string, ranges: ReadonlyArray<Range>, mark: (length: number) => string): string => {
  let result = ""
  let from = 0
  for (const [start, end] of ranges) {
    result += text.slice(from, start) + mark(end - start)
    from = end
  }
  return result + text.slice(from)
}
