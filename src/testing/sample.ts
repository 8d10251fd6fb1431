/** `Stub.sample`. It takes a value from `sampleValue.ts`, and checks that it can be sent as JSON and read back. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { type Composite, type DecoderSpec, Spec, toJsonBytes, unseal } from "../endpoint/codec.js"
import { entryFor } from "../endpoint/composite.js"
import * as Decoder from "../endpoint/Decoder.js"
import { definitionOf, successOf } from "../endpoint/definition.js"
import { decoderOf, encoderOf, guarded } from "../endpoint/schema.js"
import type { Any } from "../endpoint/types.js"
import { utf8 } from "../protocol/bytes.js"
import { describe, Invalid } from "../protocol/invalid.js"
import { ok, type Reply, replyOf } from "./reply.js"
import { Sampler } from "./sampleValue.js"
import { checkSeed, seeded } from "./seeded.js"
import type { ReplyOptions } from "./served.js"

/** The lowest success that a `byStatus` table has an entry for. */
const firstStatus = (keys: Iterable<string>): number =>
  Math.min(...Array.from(keys, (key) => (key === "default" ? 200 : Number(key.replace("xx", "00")))))

const compositeValue = (
  { headers, parts }: Composite,
  sampler: Sampler,
  asked: number | undefined
): Effect.Effect<unknown, Invalid> => {
  const status = asked ?? firstStatus(parts.keys())
  const part = entryFor(parts, status)
  if (part === undefined) throw new Invalid(`its Decoder.byStatus has no entry for ${status}`)
  return headers === undefined
    ? Effect.map(valueOf(part, sampler, status), (body) => ({ status, body }))
    : Effect.all({
        headers: valueOf({ kind: "json", ast: headers, at: [] }, sampler, asked),
        body: valueOf(part, sampler, asked)
      })
}

const valueOf = (spec: DecoderSpec, sampler: Sampler, status: number | undefined): Effect.Effect<unknown, Invalid> =>
  guarded(() => {
    if (spec.kind === "custom" && spec.composite) return compositeValue(spec.composite(), sampler, status)
    if (spec.kind === "void") return Effect.void
    if (spec === unseal(Decoder.text)) return Effect.succeed(sampler.words())
    if (spec === unseal(Decoder.bytes)) return Effect.succeed(utf8(sampler.words()))
    if (spec.kind === "custom") throw new Invalid("its decoder has no schema; use Stub.ok")
    const decode = decoderOf(spec.ast)
    const survives = (value: unknown): Effect.Effect<unknown, Invalid> =>
      Effect.flatMap(encoderOf(spec.ast)(value), (encoded) =>
        guarded(() =>
          decode(
            encoded === undefined
              ? undefined
              : (spec.parse ?? JSON.parse)(new TextDecoder().decode(toJsonBytes(encoded, "value")))
          )
        )
      )
    return Effect.suspend(() => guarded(() => Either.right(sampler.value(spec.ast)))).pipe(
      Effect.flatMap(decode),
      Effect.tap(survives),
      Effect.retry({ times: 5 })
    )
  })

const valueFor = (endpoint: Any, seed: number | string, status: number | undefined): Effect.Effect<unknown, Invalid> =>
  guarded(() => {
    const sampler = new Sampler(seeded(checkSeed(seed), endpoint.method, endpoint.path))
    return valueOf(successOf(definitionOf(endpoint).options), sampler, status)
  })

/** A success with readable data made from the endpoint's schema, which may guide it with `examples` annotations. */
export const sample = (
  options: ReplyOptions & {
    /** The same seed gives an endpoint the same data. Default: 0. */
    readonly seed?: number | string | undefined
  } = {}
): Reply =>
  replyOf((endpoint) =>
    valueFor(endpoint, options.seed ?? 0, options.status).pipe(
      Effect.orDieWith((error) => new Error(`Stub.sample for ${endpoint.method} ${endpoint.path}: ${describe(error)}`)),
      Effect.flatMap((value) => ok(value, options)[Spec].serve(endpoint))
    )
  )
