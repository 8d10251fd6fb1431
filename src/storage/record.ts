/**
 * Reads and writes versioned records: JSON objects whose `version` field names their format. A reader learns whether a
 * record is missing, damaged, from a newer release or readable, and decides for itself what to do in each case.
 */

/** How to read one kind of record. `Fields` is what a record claims to hold, before it is checked. */
export interface RecordFormat<A, Fields = Record<string, unknown>> {
  /** The versions that `decode` understands. A record with a higher one is from a newer release. */
  readonly versions: ReadonlyArray<number>
  /** Checks the fields. Gives `undefined`, or throws, if they are damaged. */
  readonly decode: (fields: Fields) => A | undefined
}

/** A record that cannot be used. `version` is the one that it claims, or `NaN`. */
export interface UnreadableRecord {
  readonly _tag: "Missing" | "Damaged" | "Newer"
  readonly version: number
  readonly value?: undefined
}

export type RecordResult<A> = { readonly _tag: "Readable"; readonly value: A } | UnreadableRecord

const read = <A, Fields>(load: () => unknown, { decode, versions }: RecordFormat<A, Fields>): RecordResult<A> => {
  let version = NaN
  try {
    const fields = load() as (Fields & { readonly version: number }) | undefined
    if (fields === undefined) return { _tag: "Missing", version }
    version = Number(fields.version)
    const value = versions.includes(fields.version) ? decode(fields) : undefined
    if (value !== undefined) return { _tag: "Readable", value }
  } catch {
    // The error is dropped, since it may quote the record, and records hold secrets.
  }
  return { _tag: version > Math.max(...versions) ? "Newer" : "Damaged", version }
}

/** Reads a record from its stored text. Never throws. */
export const parseRecord = <A, Fields>(text: string | undefined, format: RecordFormat<A, Fields>): RecordResult<A> =>
  read(() => (text === undefined ? text : JSON.parse(text)), format)

/** As `parseRecord`, for a record that the application has stored and parsed itself. */
export const checkRecord = <A, Fields>(value: unknown, format: RecordFormat<A, Fields>): RecordResult<A> =>
  read(() => value, format)

/** The text to store: one line, with the version first and the other fields in their given order. */
export const printRecord = (version: number, fields: object): string => JSON.stringify({ version, ...fields })

/** What is wrong with a record that was found, as words that follow its name in a message. */
export const describeProblem = ({ _tag, version }: UnreadableRecord): string =>
  _tag === "Newer" ? `has format ${version}, from a newer release` : "is damaged"
