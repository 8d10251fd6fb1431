/**
 * The digest and the base64 of stored text. Written in JavaScript, they are most of what storing a response costs, so
 * Node's own are used where the runtime has them. The results are the same.
 */
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import { digest } from "../../internal/digest.js"

interface Modules {
  readonly "node:crypto": { readonly hash?: (algorithm: string, text: string) => string }
  readonly "node:buffer": {
    readonly Buffer: { from(source: Uint8Array | string, encoding?: string): Uint8Array & Printable }
  }
}

interface Printable {
  toString(encoding: string): string
}

interface Host {
  readonly process?: {
    readonly getBuiltinModule?: <Name extends keyof Modules>(name: Name) => Modules[Name] | undefined
  }
}

/** An import would reach the bundles of browsers. */
const builtin = <Name extends keyof Modules>(name: Name): Modules[Name] | undefined =>
  (globalThis as Host).process?.getBuiltinModule?.(name)

const nodeCrypto = /* @__PURE__ */ builtin("node:crypto")
const nodeBuffer = /* @__PURE__ */ builtin("node:buffer")

export const checksum = (text: string): string => nodeCrypto?.hash?.("sha256", JSON.stringify([text])) ?? digest(text)

export const toBase64 = (bytes: Uint8Array): string =>
  nodeBuffer?.Buffer.from(bytes).toString("base64") ?? Encoding.encodeBase64(bytes)

/** For text that `toBase64` wrote. */
export const fromBase64 = (text: string): Uint8Array | undefined =>
  nodeBuffer
    ? new Uint8Array(nodeBuffer.Buffer.from(text, "base64"))
    : Either.getOrUndefined(Encoding.decodeBase64(text))
