/**
 * Reads the `errors` of a GraphQL response: in full for the caller, and quickly for the auth stage, which must know
 * whether a refused mutation is safe to send again.
 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { Response } from "../../core/response.js"
import { type AnySchema, astOf, branch, decoderOf, encoderOf, issueOf } from "../../endpoint/schema.js"
import { utf8 } from "../../protocol/bytes.js"
import { decodeJsonText } from "../../protocol/charset.js"

/** One entry of a response's `errors`. Members that a server adds, such as `type`, are kept. */
export interface ErrorEntry {
  readonly message: string
  /** The field that failed. Absent where the whole request did. */
  readonly path?: ReadonlyArray<string | number>
  readonly locations?: ReadonlyArray<{ readonly line: number; readonly column: number }>
  readonly extensions?: Readonly<Record<string, unknown>>
  readonly [member: string]: unknown
}

/** The body of a response with errors. */
export interface Failure<out A> {
  readonly errors: ReadonlyArray<ErrorEntry>
  /** The partial data, where it fits the operation's `data` schema. */
  readonly data?: A
  /** The partial data as it was sent, where it does not fit. */
  readonly rawData?: unknown
  /** The response's own `extensions`, as they were sent. */
  readonly extensions?: Readonly<Record<string, unknown>>
}

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null

const isLocation = (value: unknown): boolean =>
  isObject(value) && typeof value["line"] === "number" && typeof value["column"] === "number"

/** Reads an error leniently. Some servers send nulls or bare strings, and one such entry must not lose the others. */
const toEntry = (sent: unknown): ErrorEntry => {
  const { extensions, locations, message, path, ...others } = isObject(sent) ? sent : { message: sent }
  return {
    ...others,
    message: typeof message === "string" ? message : "",
    ...(Array.isArray(path) && path.every((key) => typeof key === "string" || typeof key === "number") && { path }),
    ...(Array.isArray(locations) && locations.every(isLocation) && { locations }),
    ...(isObject(extensions) && { extensions })
  }
}

export const hasErrors = ({ errors }: Readonly<Record<string, unknown>>): boolean =>
  Array.isArray(errors) && errors.length > 0

/** The schema of a `Failure`. */
export const failureSchema = (data: AnySchema): AnySchema =>
  Schema.transformOrFail(
    Schema.Struct({
      errors: Schema.Array(Schema.Unknown),
      data: Schema.optional(Schema.Unknown),
      extensions: Schema.optional(Schema.Unknown)
    }),
    Schema.Unknown,
    {
      decode: (sent) => {
        const { extensions } = sent
        const always = { errors: sent.errors.map(toEntry), ...(isObject(extensions) && { extensions }) }
        if (sent.data === undefined || sent.data === null) return Either.right(always)
        return branch<unknown, unknown, unknown, never>(
          decoderOf(astOf(data))(sent.data),
          () => Either.right({ ...always, rawData: sent.data }),
          (value) => Either.right({ ...always, data: value })
        )
      },
      encode: (given, _, ast) => {
        const { data: value, errors, extensions, rawData } = given as Failure<unknown>
        return Effect.mapBoth(value === undefined ? Effect.succeed(rawData) : encoderOf(astOf(data))(value), {
          onFailure: (error) => issueOf(ast, given, error),
          onSuccess: (encoded) => ({ errors, data: encoded, extensions })
        })
      }
    }
  )

const key = /* @__PURE__ */ utf8('"errors"')

/** Whether the bytes may hold a non-empty `errors` list. This saves parsing every successful response twice. */
const mayHoldErrors = (body: Uint8Array): boolean => {
  // Search for the `s` of "errors", which is rarer in JSON than a quote.
  for (let at = body.indexOf(key[6]!, 6); at >= 0; at = body.indexOf(key[6]!, at + 1)) {
    if (body[at + 1] !== key[7] || !key.every((byte, index) => body[at - 6 + index] === byte)) continue
    let next = at + 2
    const follows = (char: string): boolean => {
      while (body[next]! <= 32) next++
      return body[next++] === char.charCodeAt(0)
    }
    if (follows(":") && follows("[") && !follows("]")) return true
  }
  return false
}

/** The errors of a response and its undecoded data, or `undefined` where it has no errors. */
export const peekFailure = ({ body, headers }: Pick<Response, "body" | "headers">): Failure<unknown> | undefined => {
  if (!mayHoldErrors(body)) return undefined
  const json = Either.getOrUndefined(
    Either.try((): unknown => JSON.parse(decodeJsonText(body, headers["content-type"])))
  )
  if (!isObject(json) || !hasErrors(json)) return undefined
  return { errors: (json["errors"] as Array<unknown>).map(toEntry), data: json["data"] }
}

/** Whether a mutation may have changed something, so that sending it again could change it twice. */
export const mayHaveRun = (
  { data, errors }: Failure<unknown>,
  refused: (error: ErrorEntry) => boolean,
  oneField: boolean
): boolean => {
  // A deeper path lies in the result of a field that ran.
  if (!errors.every((error) => refused(error) && (error.path?.length ?? 0) <= 1)) return true
  const failed = errors.flatMap(({ path }) => path ?? [])
  // When a non-null field fails, the whole `data` becomes null, even if fields before it ran.
  if (!isObject(data)) return failed.length > 0 && !oneField
  return Object.keys(data).some((field) => field !== "__typename" && !failed.includes(field))
}
