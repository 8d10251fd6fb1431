/**
 * The checksum and the base64 of stored text. Base64 is slow in JavaScript, so Node's own is used where it exists. The
 * results are the same.
 */
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { digest } from "../../internal/digest.js"
import { nodeModule } from "../../internal/nodeModule.js"

const nodeBuffer = /* @__PURE__ */ nodeModule("node:buffer")

export const checksum = (text: string): string => digest(text)

export const toBase64 = (bytes: Uint8Array): string =>
  nodeBuffer?.Buffer.from(bytes).toString("base64") ?? Encoding.encodeBase64(bytes)

/** For text that `toBase64` wrote. */
export const fromBase64 = (text: string): Uint8Array | undefined =>
  nodeBuffer
    ? new Uint8Array(nodeBuffer.Buffer.from(text, "base64"))
    : Either.getOrUndefined(Encoding.decodeBase64(text))
