/**
 * Tells the items of a stream from the failures that a server reports among them, by the endpoint's `error`, `envelope`
 * and `isUnauthorized`. What an endpoint inherits from its API was written for whole responses, so it takes more for
 * that to overrule an item which decodes.
 */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { CallError } from "../../core/errors.js"
import type { Response } from "../../core/response.js"
import { type AnyOptions, definitionOf } from "../../endpoint/definition.js"
import type { Reader } from "../../endpoint/reader.js"
import type { Any, Envelope } from "../../endpoint/types.js"
import { decodeJsonText } from "../../protocol/charset.js"
import type { EventResponse } from "./format.js"
import { bytesOf, type Data } from "./lines.js"

type Json = Readonly<Record<string, unknown>>
type Verdict = Effect.Effect<void, CallError>

/** Each method fails where the data reports a failure. */
export interface Failures {
  /** For data that decoded as an item. Absent where the endpoint declares nothing that could overrule one. */
  readonly inItem: ((data: Data) => Verdict) | undefined
  /** For data that did not decode. `event` is its name, in server-sent events. */
  readonly inUndecoded: (data: Data, event?: string) => Verdict
  /** For an event whose name the endpoint does not list. */
  readonly inSkipped: (data: Data, event: string) => Verdict
}

const objectIn = (data: Data): Json | undefined => {
  const json = Either.getOrUndefined(Either.try((): unknown => JSON.parse(decodeJsonText(bytesOf(data), undefined))))
  return typeof json === "object" && json !== null ? (json as Json) : undefined
}

/** Whether the data is the start of a JSON object or array, and not all of it. */
export const isCut = (data: Data): boolean => [0x7b, 0x5b, "{", "["].includes(data[0]!) && objectIn(data) === undefined

/** Items often lack the members that mark a whole response as a success, so only another value counts. */
const reports = ({ isFailure, success = {} }: Envelope, json: Json | undefined): boolean =>
  json !== undefined &&
  (Object.entries(success).some(([key, value]) => key in json && json[key] !== value) ||
    Either.getOrUndefined(Either.try(() => isFailure?.(json))) === true)

const callsItselfAnError = (json: Json): boolean => Boolean(json["error"] || json["errors"]) || json["type"] === "error"

/** The judge of one response. */
export const failuresOf = ({ request, response }: EventResponse, reader: Reader): Failures => {
  // A call shows its endpoint to middleware under a narrower type.
  const { options, overrides } = definitionOf(request.call.endpoint as Any)
  const own: AnyOptions = overrides.at(-1) ?? {}
  const envelope = options.envelope || undefined
  let items = 0

  const asResponse = (data: Data): Response => ({ ...response, stream: undefined, body: bytesOf(data) })
  const fail = (data: Data): Verdict => reader.fail(request, asResponse(data))
  const isRejection = (data: Data): boolean => reader.isUnauthorized(asResponse(data))
  const fitsError = (data: Data): Effect.Effect<boolean> =>
    Effect.match(fail(data), {
      onFailure: (error) => "body" in error && Option.isSome(error.body),
      onSuccess: () => false
    })
  const failIfItFits = (data: Data): Verdict => Effect.asVoid(Effect.whenEffect(fail(data), fitsError(data)))

  // A test such as `code !== 0` holds for every item that has no `code`.
  const isSelective = envelope !== undefined && !reports(envelope, {})
  const byEnvelope = (data: Data): Verdict => {
    if (envelope === undefined || !(own.envelope || isSelective) || !reports(envelope, objectIn(data)))
      return Either.void
    return own.envelope ? fail(data) : failIfItFits(data)
  }
  const inItem = (data: Data): Verdict =>
    (items++ === 0 || own.isUnauthorized) && isRejection(data) ? fail(data) : byEnvelope(data)
  const isErrorEvent = (event: string | undefined): boolean => event === "error" && options.error !== undefined

  return {
    inItem: envelope === undefined && options.isUnauthorized === undefined ? undefined : inItem,
    inUndecoded: (data, event) => {
      if (isErrorEvent(event) || isRejection(data)) return fail(data)
      const json = objectIn(data)
      if (json === undefined) return Either.void
      if (envelope !== undefined && (own.envelope || isSelective) && reports(envelope, json)) return fail(data)
      if (callsItselfAnError(json)) return failIfItFits(data)
      // An `error` that takes anything, as `Decoder.text` does, would make a failure of every malformed item.
      return Effect.flatMap(fitsError("{}"), (takesAnything) => (takesAnything ? Either.void : failIfItFits(data)))
    },
    inSkipped: (data, event) => {
      if (isErrorEvent(event) || (event === "error" && isRejection(data))) return fail(data)
      const unnamed = event === "message" && options.error !== undefined
      return unnamed && callsItselfAnError(objectIn(data) ?? {}) ? failIfItFits(data) : inItem(data)
    }
  }
}
