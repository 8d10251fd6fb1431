/** The stored form of one queued write, a line of JSON. A line that cannot be read is kept, with the reason. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { digest } from "../../internal/digest.js"
import { utf8 } from "../../protocol/bytes.js"
import { parseRecord, type RecordFormat } from "../../storage/record.js"
import type { Inputs } from "./inputs.js"
import type { Failure, Unreadable } from "./types.js"

/** One line of the store. */
export interface Stored {
  readonly version: 1
  readonly id: string
  /** A hash of the user's identity, or `anonymous`. */
  readonly owner: string
  /** The user's name in a `SessionPool`, by which the sender finds their session. */
  readonly user?: string | undefined
  readonly name: string
  readonly input: unknown
  readonly queuedAt: number
  readonly tries: number
  readonly failure?: Failure | undefined
  readonly refused?: boolean | undefined
  /** When the last try failed, how long to wait from then, and how much of that the server asked for. */
  readonly backoff?: { readonly from: number; readonly wait: number; readonly asked: number } | undefined
}

/** A record's fields but its input, which would take as much memory again as the line. */
export type Fields = Omit<Stored, "input">

export interface Readable {
  readonly id: string
  readonly text: string
  /** The size of `text` in UTF-8. */
  readonly bytes: number
  readonly stored: Fields
  readonly endpoint: Any
  readonly input: AnyInput
}

/** `stored` is present where all but the endpoint or the input is understood. */
export type Entry = Readable | (Unreadable & { readonly bytes: number; readonly stored?: Fields })

export const isReadable = (entry: Entry): entry is Readable => !("reason" in entry)

export const isPending = (entry: Entry): entry is Readable => isReadable(entry) && entry.stored.refused !== true

export const makeParse = (endpoints: ReadonlyMap<string, Inputs>): ((text: string) => Effect.Effect<Entry>) => {
  const { Boolean, Finite, Literal, optional, String, Struct } = Schema
  const isStored = Schema.is(
    Struct({
      version: Literal(1),
      id: String,
      owner: String,
      user: optional(String),
      name: String,
      input: Schema.Object,
      queuedAt: Finite,
      tries: Finite,
      failure: optional(Struct({ status: optional(Finite), message: String })),
      refused: optional(Boolean),
      backoff: optional(Struct({ from: Finite, wait: Finite, asked: Finite }))
    })
  )
  const format: RecordFormat<Stored, unknown> = {
    versions: [1],
    decode: (fields) => (isStored(fields) ? fields : undefined)
  }
  return (text) => {
    const bytes = utf8(text).length
    const { _tag, value: found } = parseRecord(text, format)
    if (found === undefined) {
      const reason = _tag === "Newer" ? "NewerVersion" : "Damaged"
      return Effect.succeed({ id: digest(text), text, bytes, reason })
    }
    const { backoff, failure, id, name, owner, queuedAt, refused, tries, user, version } = found
    const stored: Fields = { version, id, owner, user, name, queuedAt, tries, failure, refused, backoff }
    const inputs = endpoints.get(name)
    if (inputs === undefined) return Effect.succeed({ id, text, bytes, stored, reason: "UnknownEndpoint" })
    return Effect.match(inputs.restore(found.input), {
      onSuccess: (input): Entry => ({ id, text, bytes, stored, endpoint: inputs.endpoint, input }),
      onFailure: (): Entry => ({ id, text, bytes, stored, reason: "InvalidInput" })
    })
  }
}

/** The line of a record, with some of its fields changed. */
export const rewritten = ({ text }: Readable, changes: Partial<Stored>): string =>
  JSON.stringify({ ...JSON.parse(text), ...changes })
