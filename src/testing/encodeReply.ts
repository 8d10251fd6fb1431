/** Encodes a stub's value into the body that a server would send for the endpoint. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { type Composite, type DecoderSpec, toDecoderSpec, toJsonBytes } from "../endpoint/codec.js"
import { entryFor } from "../endpoint/composite.js"
import { definitionOf, successOf } from "../endpoint/definition.js"
import { encoderOf, guarded } from "../endpoint/schema.js"
import type { Any, Envelope } from "../endpoint/types.js"
import { noBytes } from "../protocol/bytes.js"
import { type HeaderRecord, toHeaders } from "../protocol/headers.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { nestAt, toKeys } from "../protocol/json.js"

/** A reply that the endpoint cannot have is a mistake in the test, not something for the code under test to handle. */
const orDie = <A>(endpoint: Any, name: string, effect: Effect.Effect<A, Invalid>): Effect.Effect<A> =>
  Effect.orDieWith(effect, (error) => new Error(`${name} for ${endpoint.method} ${endpoint.path}: ${describe(error)}`))

/** What a server would send for a value. `status` is there where the value names one. */
export interface Content {
  readonly body: Uint8Array
  readonly headers: HeaderRecord
  readonly status?: number | undefined
}

const typed = (body: Uint8Array, contentType: string | undefined): Content => ({
  body,
  headers: contentType ? { "content-type": contentType } : {}
})

const compositeContent = (
  { headers, parts }: Composite,
  value: unknown,
  envelope: Envelope | undefined
): Effect.Effect<Content, Invalid> => {
  const given = Object(value) as { readonly status: number; readonly headers: unknown; readonly body: unknown }
  const part = entryFor(parts, given.status)
  if (part === undefined) return Effect.fail(new Invalid(`its Decoder.byStatus has no entry for ${given.status}`))
  return Effect.flatMap(contentOf(part, given.body, envelope), (content) =>
    headers === undefined
      ? Effect.succeed({ ...content, status: given.status })
      : Effect.flatMap(encoderOf(headers)(given.headers), (encoded) =>
          guarded(() => Either.right({ ...content, headers: { ...content.headers, ...toHeaders(encoded as object) } }))
        )
  )
}

const contentOf = (spec: DecoderSpec, value: unknown, envelope?: Envelope): Effect.Effect<Content, Invalid> => {
  if (spec.kind === "custom") {
    if (spec.composite !== undefined) return compositeContent(spec.composite(), value, envelope)
    if (spec.encode === undefined) return Effect.fail(new Invalid("its decoder has no `encode`; use Stub.raw"))
    return Effect.map(spec.encode(value), (bytes) => typed(bytes, spec.accept?.split(",")[0]))
  }
  const { at, success } = envelope ?? {}
  const encoded = spec.kind === "void" ? Effect.void : encoderOf(spec.ast)(value)
  return Effect.map(encoded, (json) => {
    const nested = nestAt(json, [...toKeys(at), ...(spec.kind === "json" ? spec.at : [])])
    const whole = success === undefined ? nested : { ...success, ...(nested as object) }
    return whole === undefined ? typed(noBytes, undefined) : typed(toJsonBytes(whole, "value"), "application/json")
  })
}

const withStatus = (
  encoded: Effect.Effect<Content, Invalid>,
  status: number | undefined
): Effect.Effect<Content, Invalid> =>
  Effect.flatMap(encoded, (content) =>
    status !== undefined && (content.status ?? status) !== status
      ? Effect.fail(new Invalid(`the status is ${status}, but the value says ${content.status}`))
      : Effect.succeed({ ...content, status: status ?? content.status })
  )

export const encodeSuccess = (endpoint: Any, value: unknown, status?: number): Effect.Effect<Content> => {
  const { options } = definitionOf(endpoint)
  const content = contentOf(successOf(options), value, options.envelope || undefined)
  return orDie(endpoint, "Stub.ok", withStatus(content, status))
}

export const encodeError = (endpoint: Any, body: unknown, status: number): Effect.Effect<Content> => {
  const { error } = definitionOf(endpoint).options
  const content = error
    ? contentOf(toDecoderSpec("error", error), body)
    : Effect.fail(new Invalid("it has no `error` schema; use Stub.raw"))
  return orDie(endpoint, "Stub.error", withStatus(content, status))
}
