/** Encodes an endpoint's input for the store with the endpoint's own schemas, and decodes it again. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { makeReader } from "../../endpoint/decode.js"
import { definitionOf, inputAstOf } from "../../endpoint/definition.js"
import { makeEncoder } from "../../endpoint/encode.js"
import { makeInputEncoder } from "../../endpoint/input.js"
import { guarded, type Step, toInvalid } from "../../endpoint/schema.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { findSecrets } from "../../internal/secrets.js"
import { Invalid } from "../../protocol/invalid.js"
import { isSigned } from "../../protocol/query.js"
import { noNames } from "../../protocol/redaction/names.js"
import { sentSecrets } from "../../protocol/redaction/sent.js"
import { pack, unpack } from "./values.js"

/** Converts one endpoint's inputs to their stored form and back. */
export interface Inputs {
  readonly endpoint: Any
  readonly store: Step<AnyInput>
  readonly restore: Step<unknown, AnyInput>
}

const refuseSecrets = (input: AnyInput): Effect.Effect<void, Invalid> =>
  findSecrets(input, () => false).length + findSecrets(input.headers).length === 0
    ? Effect.void
    : Effect.fail(new Invalid("the input holds a Redacted value or a secret header, and an outbox stores no secret"))

const refuseSecretLink = (url: unknown): Effect.Effect<void, Invalid> =>
  typeof url === "string" && (isSigned(url) || sentSecrets({}, url, noNames).length > 0)
    ? Effect.fail(new Invalid("is signed or holds a secret, and an outbox stores no secret", ["url"]))
    : Effect.void

/** Throws `Invalid` for a bad declaration. */
export const makeInputs = (endpoint: Any, maxBytes: number): Inputs => {
  const toRequest = makeEncoder(endpoint)
  makeReader(endpoint)
  const ast = inputAstOf(definitionOf(endpoint).options)
  const encode = makeInputEncoder(definitionOf(endpoint).options)
  // A release that does not know a field must not send the write without it.
  const decode = Schema.decodeUnknown(Schema.make<AnyInput>(ast), { onExcessProperty: "error" })
  const restore: Inputs["restore"] = (packed) => guarded(() => decode(unpack(packed)))
  return {
    endpoint,
    restore,
    store: (input) =>
      Effect.gen(function* () {
        yield* refuseSecrets(input)
        const encoded = yield* encode(input)
        yield* refuseSecretLink(encoded.url)
        const packed = yield* Effect.tryPromise({ try: () => pack(encoded, maxBytes), catch: toInvalid })
        // What could never be sent is refused now, while the caller can still hear of it.
        yield* Effect.flatMap(restore(packed), toRequest)
        return packed
      })
  }
}
