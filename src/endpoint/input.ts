/** Runs a call's input through the endpoint's schemas, for a request or for the outbox. */
import * as Either from "effect/Either"
import { Invalid } from "../protocol/invalid.js"
import { type AnyOptions, inputAstOf } from "./definition.js"
import { encoderOf, isStruct, type Step } from "./schema.js"
import type { AnyInput } from "./types.js"

/** The name of a collection that keeps its entries out of its properties, where a struct or a record would find none. */
const collectionOf = (value: unknown): string | undefined => {
  if (typeof value !== "object" || value === null || !(Symbol.toStringTag in value)) return undefined
  return /^(FormData|URLSearchParams|Headers|Map|Set)$/.exec(String(value[Symbol.toStringTag]))?.[0]
}

/** Throws `Invalid` for a bad declaration. */
export const makeInputEncoder = (options: AnyOptions): Step<AnyInput, AnyInput> => {
  const ast = inputAstOf(options)
  if (ast.propertySignatures.length === 0) return () => Either.right({})
  const encode = encoderOf(ast) as Step<AnyInput, AnyInput>
  const structs = ast.propertySignatures.filter(({ type }) => isStruct(type)).map(({ name }) => name as keyof AnyInput)
  return (input) => {
    for (const part of structs) {
      const found = collectionOf(input[part])
      if (found !== undefined) return Either.left(new Invalid(`must be a plain object, not a ${found}`, [part]))
    }
    const { body, headers = {}, params = {}, query = {}, url } = input
    return encode({ params, query, headers, body, url: url instanceof URL ? url.href : url })
  }
}
