/** Encodes a stub's value into the body that a server would send for the endpoint. */
import * as Effect from "effect/Effect"
import { toJsonBytes } from "../endpoint/codec.js"
import { definitionOf, successOf } from "../endpoint/definition.js"
import { astOf, encoderOf } from "../endpoint/schema.js"
import type { Any } from "../endpoint/types.js"
import { noBytes } from "../protocol/bytes.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { nestAt, toKeys } from "../protocol/json.js"

/** A reply that the endpoint cannot have is a mistake in the test, not something for the code under test to handle. */
const orDie = <A>(endpoint: Any, name: string, effect: Effect.Effect<A, Invalid>): Effect.Effect<A> =>
  Effect.orDieWith(effect, (error) => new Error(`${name} for ${endpoint.method} ${endpoint.path}: ${describe(error)}`))

type Content = readonly [body: Uint8Array, contentType: string | undefined]

const successContent = (endpoint: Any, value: unknown): Effect.Effect<Content, Invalid> => {
  const { options } = definitionOf(endpoint)
  const spec = successOf(options)
  if (spec.kind === "custom") {
    if (spec.encode === undefined) return Effect.fail(new Invalid("its decoder has no `encode`; use Stub.raw"))
    return Effect.map(spec.encode(value), (bytes) => [bytes, spec.accept?.split(",")[0]])
  }
  const { at, success } = options.envelope || {}
  const encoded = spec.kind === "void" ? Effect.void : encoderOf(spec.ast)(value)
  return Effect.map(encoded, (json) => {
    const nested = nestAt(json, [...toKeys(at), ...(spec.kind === "json" ? spec.at : [])])
    const whole = success === undefined ? nested : { ...success, ...(nested as object) }
    return whole === undefined ? [noBytes, undefined] : [toJsonBytes(whole, "value"), "application/json"]
  })
}

export const encodeSuccess = (endpoint: Any, value: unknown): Effect.Effect<Content> =>
  orDie(endpoint, "Stub.ok", successContent(endpoint, value))

export const encodeError = (endpoint: Any, body: unknown): Effect.Effect<Uint8Array> => {
  const { error } = definitionOf(endpoint).options
  const encoded = error
    ? encoderOf(astOf(error))(body)
    : Effect.fail(new Invalid("it has no `error` schema; use Stub.raw"))
  return Effect.map(orDie(endpoint, "Stub.error", encoded), (json) => toJsonBytes(json, "body"))
}
