/**
 * A quicker decoder for freshly parsed JSON. It checks the plain parts of a schema in place, without copying, and leaves
 * every other part, and every failure, to Effect's decoder. A property test holds the two to the same results.
 */
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"

/** What a fast path gives for a value that it does not take. Effect's own decoder then has the last word. */
export const declined: unique symbol = Symbol()

type Check = (input: unknown) => unknown

/** Thrown where a part of the schema has to run an effect. */
const needsEffect = Symbol()

const { hasOwn } = Object

const isPrimitive = (ast: AST.AST): boolean =>
  ast._tag === "Refinement"
    ? isPrimitive(ast.from)
    : /^(Literal|(String|Number|Boolean|Undefined)Keyword)$/.test(ast._tag)

/** Hands one part of the data to Effect's decoder. */
const viaEffect = (ast: AST.AST): Check => {
  const decode = ParseResult.decodeUnknown({ ast } as Schema.Schema<unknown>)
  return (input) => {
    const result = decode(input)
    if (!Either.isEither(result)) throw needsEffect
    return result._tag === "Right" ? result.right : declined
  }
}

const list =
  (check: Check): Check =>
  (input) => {
    if (!Array.isArray(input)) return declined
    let output: Array<unknown> = input
    for (let index = 0; index < input.length; index++) {
      const item: unknown = input[index]
      const value = check(item)
      if (value === declined) return declined
      if (Object.is(value, item)) continue
      if (output === input) output = input.slice()
      output[index] = value
    }
    return output
  }

const struct = (fields: ReadonlyArray<AST.PropertySignature>): Check => {
  const names = fields.map(({ name }) => name as string)
  const optional = fields.map(({ isOptional }) => isOptional)
  const checks = fields.map(({ type }) => compile(type))
  const count = names.length

  /** Builds the result anew. The fields before `from` are known to pass unchanged, but for the one that gave `last`. */
  const rebuild = (input: Record<string, unknown>, from: number, last: unknown): unknown => {
    const output: Record<string, unknown> = {}
    for (let index = 0; index < count; index++) {
      const name = names[index]!
      if (optional[index] && !hasOwn(input, name)) continue
      const known = index === from - 1 && last !== declined ? last : input[name]
      const value = index < from ? known : checks[index]!(known)
      if (value === declined) return declined
      output[name] = value
    }
    return output
  }

  // An object that has just the schema's keys, in the schema's order, is already what Effect would build.
  return (input) => {
    if (typeof input !== "object" || input === null || Array.isArray(input)) return declined
    const record = input as Record<string, unknown>
    let index = 0
    for (const key in record) {
      while (key !== names[index] && optional[index] && !hasOwn(record, names[index]!)) index++
      if (key !== names[index]) return rebuild(record, index, declined)
      const item = record[key]
      const value = checks[index++]!(item)
      if (value === declined) return declined
      if (!Object.is(value, item)) return rebuild(record, index, value)
    }
    while (optional[index]) index++
    return index === count ? record : rebuild(record, index, declined)
  }
}

const hasOptions = ({ annotations }: AST.AST): boolean =>
  AST.ParseOptionsAnnotationId in annotations || AST.DecodingFallbackAnnotationId in annotations

const compile = (ast: AST.AST): Check => {
  if (hasOptions(ast)) return viaEffect(ast)
  switch (ast._tag) {
    case "StringKeyword":
      return (input) => (typeof input === "string" ? input : declined)
    case "NumberKeyword":
      return (input) => (typeof input === "number" ? input : declined)
    case "BooleanKeyword":
      return (input) => (typeof input === "boolean" ? input : declined)
    case "UndefinedKeyword":
      return (input) => (input === undefined ? input : declined)
    case "Literal":
      return (input) => (input === ast.literal ? input : declined)
    case "Refinement": {
      const from = compile(ast.from)
      return (input) => {
        const value = from(input)
        return value !== declined && ast.filter(value, AST.defaultParseOption, ast)._tag === "None" ? value : declined
      }
    }
    case "Union": {
      // Among several objects Effect picks by their literals, not by their order.
      const others = ast.types.filter((type) => !isPrimitive(type) || hasOptions(type))
      if (others.length > 1) break
      const members = ast.types.map(compile)
      return (input) => {
        for (const member of members) {
          const value = member(input)
          if (value !== declined) return value
        }
        return declined
      }
    }
    case "TupleType":
      if (ast.elements.length === 0 && ast.rest.length === 1) return list(compile(ast.rest[0]!.type))
      break
    case "TypeLiteral": {
      const fields = ast.propertySignatures
      const plain = fields.length > 0 && fields.every(({ name }) => typeof name === "string" && name !== "__proto__")
      if (plain && ast.indexSignatures.length === 0) return struct(fields)
    }
  }
  return viaEffect(ast)
}

/**
 * Decodes freshly parsed JSON as Effect would, or gives `declined`. It checks plain parts in place and keeps them, where
 * Effect copies each object and wraps each value. It is made of closures, so it works where `eval` is forbidden.
 */
export const fastDecoderOf = (ast: AST.AST): Check => {
  const check = compile(ast)
  return (input) => {
    try {
      return check(input)
    } catch {
      return declined
    }
  }
}
