/** Finds what an endpoint's decoders ask for in `Accept`. */
import { type DecoderSpec, partsOf, toDecoderSpec } from "./codec.js"
import type { AnyOptions } from "./definition.js"

const json = "application/json"

const formatsOf = (name: string, decoder: unknown): Array<Exclude<DecoderSpec, { kind: "void" }>> =>
  partsOf(toDecoderSpec(name, decoder)).flatMap(([, spec]) => (spec.kind === "void" ? [] : [spec]))

/**
 * The formats of a success, or those of an error where a success has no body. There is no `accept` where one of them takes
 * anything. `isDefault` says that the client's own `Accept` goes first.
 */
export const acceptOf = (options: AnyOptions): { readonly accept: string | undefined; readonly isDefault: boolean } => {
  const success = formatsOf("success", options.success)
  const formats = success.length > 0 ? success : formatsOf("error", options.error)
  const types = formats.map((spec) => (spec.kind === "json" ? json : spec.accept))
  if (success.length === 0 && options.envelope) types.unshift(json)
  return {
    accept: types.length === 0 || types.includes(undefined) ? undefined : [...new Set(types)].join(", "),
    isDefault: success.every((spec) => spec.kind === "json")
  }
}
