/** What `WebSocketClient.make` stores, and the conversion between messages and frames. */
import * as Effect from "effect/Effect"
import type * as Types from "effect/Types"
import { Spec } from "../../endpoint/codec.js"
import { type Definition, definitionOf } from "../../endpoint/definition.js"
import { type AnySchema, astOf, decoderOf, encoderOf, guarded, isRecursive, type Step } from "../../endpoint/schema.js"
import type { Any } from "../../endpoint/types.js"
import { utf8 } from "../../protocol/bytes.js"
import { Invalid } from "../../protocol/invalid.js"
import { parseJson, stringifyJson } from "../../protocol/json.js"
import type { Frame } from "./transport.js"

/** The messages of a socket. */
export interface Messages<In = AnySchema, Out = AnySchema> {
  /** The schema of what the server sends. */
  readonly receive: In
  /** The schema of what the client sends. */
  readonly send: Out
  /** With `"raw"` the schemas see each frame itself, as a string or a `Uint8Array`. Default: `"json"`. */
  readonly format?: "json" | "raw" | undefined
  /** The subprotocols to offer. Default: none. */
  readonly protocols?: ReadonlyArray<string> | undefined
}

export interface SocketDefinition extends Messages {
  readonly endpoint: Any
}

/** A socket that is opened with `Input`, receives `In`, sends `Out`, is refused with bodies `E`, and needs `R`. */
export interface Declaration<in out Input, in out In, in out Out, out E = never, out R = never> {
  readonly [Spec]: {
    readonly _Messages?: Types.Invariant<readonly [Input, In, Out]>
    readonly _E?: Types.Covariant<E>
    readonly _R?: Types.Covariant<R>
  }
}

export const declare = (endpoint: Any, messages: Messages): SocketDefinition => {
  const { options, overrides } = definitionOf(endpoint)
  const handshake: Definition = { options: { ...options, success: undefined, successStatuses: [101] }, overrides }
  return { ...messages, endpoint: { ...endpoint, [Spec]: handshake } }
}

export const bytesOf = (frame: Frame): Uint8Array => (typeof frame === "string" ? utf8(frame) : frame)

/** A UTF-16 unit takes at most three bytes, so most text needs no encoding to be measured. */
export const exceeds = (frame: Frame, bytes: number): boolean =>
  frame.length * 3 > bytes && bytesOf(frame).length > bytes

export const frameDecoder = (schema: AnySchema, format: Messages["format"]): Step<Frame> => {
  const decode = decoderOf(astOf(schema))
  if (format === "raw") return decode
  const recursive = isRecursive(astOf(schema))
  const textOf = (frame: Frame): string =>
    typeof frame === "string" ? frame : new TextDecoder("utf-8", { fatal: true }).decode(frame)
  return (frame) => guarded(() => decode(parseJson(textOf(frame), { recursive }, "the message")))
}

export const frameEncoder = (schema: AnySchema, format: Messages["format"]): Step<unknown, Frame> => {
  const encode = encoderOf(astOf(schema))
  const toFrame = (value: unknown): Frame => {
    if (format !== "raw") return stringifyJson(value)
    if (typeof value === "string") return value
    // A copy, since the caller may change its bytes while they wait.
    if (value instanceof Uint8Array) return new Uint8Array(value)
    throw new Invalid("must encode to a string or a Uint8Array")
  }
  return (message) => Effect.flatMap(encode(message), (value) => guarded(() => Effect.succeed(toFrame(value))))
}
