/**
 * A quicker way to run a schema, in either direction. It passes bare values where Effect's parser wraps each one, and
 * keeps the parts of freshly parsed JSON that need no change. It only knows how to succeed without effects: all else is
 * left to Effect's parser, through `replay.ts`. So it must call a schema's functions in the order that Effect does.
 * A property test holds the two to the same results and calls. It is made of closures, so it needs no `eval`.
 */
import type * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { type Check, type Fields, type Mode, refused, struct, tuple, union } from "./containers.js"
import { replayable, withReplay } from "./replay.js"

type Parsed = Effect.Effect<unknown, ParseResult.ParseIssue, unknown>

/** Thrown where a part of the schema has to run an effect. */
const needsEffect = Symbol()

/** The options that Effect gives to a schema's functions. */
const options = { isEffectAllowed: true } as AST.ParseOptions

const settle = (parsed: Parsed): unknown => {
  const result = parsed as Either.Either<unknown, unknown>
  if (result._tag === "Right") return result.right
  if (result._tag === "Left") return refused
  throw needsEffect
}

/** Effect's own parser, which is made when it is first needed. It reads only the tree of a schema. */
const effectParser = (ast: AST.AST, mode: Mode): ((input: unknown) => Parsed) => {
  let parse: ((input: unknown) => Parsed) | undefined
  const make = mode === "encode" ? ParseResult.encodeUnknown : ParseResult.decodeUnknown
  return (input) => (parse ??= make({ ast } as Schema.Schema<unknown>))(input)
}

const oneOf =
  (values: ReadonlyArray<unknown>): Check =>
  (input) =>
    values.indexOf(input) < 0 ? refused : input

const hasOptions = ({ annotations }: AST.AST): boolean =>
  AST.ParseOptionsAnnotationId in annotations || AST.DecodingFallbackAnnotationId in annotations

/** The step between the two sides of a transformation. */
const between = (ast: AST.Transformation, mode: "decode" | "encode"): ((value: unknown, input: unknown) => unknown) => {
  const { transformation } = ast
  if (transformation._tag === "ComposeTransformation") return (value) => value
  if (transformation._tag === "FinalTransformation") {
    const transform = transformation[mode]
    return (value, input) => settle(transform(value, options, ast, input))
  }
  // To delete a key slows an object down. A plain struct reads only its own keys, in any order, so most can stay.
  const next = mode === "decode" ? ast.to : ast.from
  const read = next._tag === "TypeLiteral" && !hasOptions(next) && !next.indexSignatures[0] && next.propertySignatures
  const steps = transformation.propertySignatureTransformations.map((field) => {
    const [from, to] = mode === "decode" ? [field.from, field.to] : [field.to, field.from]
    return { from, to, transform: field[mode], isIgnored: read && read.every(({ name }) => name !== from) }
  })
  return (value) => {
    const fields = value as Fields
    for (const { from, isIgnored, to, transform } of steps) {
      const result = transform(Object.hasOwn(fields, from) ? Option.some(fields[from]) : Option.none())
      if (!isIgnored && !(read && from === to && result._tag === "Some")) delete fields[from]
      if (result._tag === "Some") fields[to] = result.value
    }
    return fields
  }
}

const unrefined = (ast: AST.AST): AST.AST => (ast._tag === "Refinement" ? unrefined(ast.from) : ast)

/** The check of one node, or `undefined` for the rare kinds that are left to Effect. */
const checkOf = (ast: AST.AST, mode: Mode): Check | undefined => {
  switch (ast._tag) {
    case "StringKeyword":
      return (input) => (typeof input === "string" ? input : refused)
    case "NumberKeyword":
      return (input) => (typeof input === "number" ? input : refused)
    case "BooleanKeyword":
      return (input) => (typeof input === "boolean" ? input : refused)
    case "UnknownKeyword":
    case "AnyKeyword":
      return (input) => input
    case "UndefinedKeyword":
      return oneOf([undefined])
    case "Literal":
      return (input) => (input === ast.literal ? input : refused)
    case "Enums":
      return oneOf(ast.enums.map(([, value]) => value))
    case "Union":
      return ast.types.every((type) => type._tag === "Literal" && !hasOptions(type))
        ? oneOf(ast.types.map((type) => (type as AST.Literal).literal))
        : union(ast, mode, compile)
    case "TupleType":
      return tuple(ast, mode, compile)
    case "TypeLiteral": {
      const { indexSignatures: records, propertySignatures: fields } = ast
      const isRare =
        fields.length + records.length === 0 ||
        fields.some(({ name }) => name === "__proto__") ||
        records.some(({ parameter }) => unrefined(parameter)._tag === "SymbolKeyword")
      return isRare ? undefined : struct(ast, mode, compile)
    }
    case "Suspend": {
      let check: Check | undefined
      return (input) => (check ??= compile(ast.f(), mode))(input)
    }
    case "Declaration": {
      const parse = ast[mode === "encode" ? "encodeUnknown" : "decodeUnknown"](...ast.typeParameters)
      return (input) => settle(parse(input, options, ast))
    }
    case "Refinement": {
      if (mode === "encode") {
        const validate = compile(AST.typeAST(ast), "decode")
        const encode = compile(unrefined(ast), mode)
        return (input) => {
          const value = validate(input)
          return value === refused ? value : encode(value)
        }
      }
      const from = compile(ast.from, mode)
      const { filter } = ast
      return (input) => {
        const value = from(input)
        return value !== refused && filter(value, options, ast)._tag === "None" ? value : refused
      }
    }
    case "Transformation": {
      // A transformation may change what it is given, and may give what others hold, so both sides make copies.
      const direction = mode === "encode" ? mode : "decode"
      const first = compile(mode === "encode" ? ast.to : ast.from, mode === "json" ? "copy" : mode)
      const last = compile(mode === "encode" ? ast.from : ast.to, direction)
      const transform = between(ast, direction)
      return (input) => {
        let value = first(input)
        if (value !== refused) value = transform(value, input)
        return value === refused ? value : last(value)
      }
    }
    default:
      return undefined
  }
}

const compiled = /* @__PURE__ */ new WeakMap<AST.AST, Partial<Record<Mode, Check>>>()

const compile = (ast: AST.AST, mode: Mode): Check => {
  const checks = compiled.get(ast) ?? {}
  compiled.set(ast, checks)
  const parse = effectParser(ast, mode)
  return (checks[mode] ??= (!hasOptions(ast) && checkOf(ast, mode)) || ((input) => settle(parse(input))))
}

/** Decodes or encodes as Effect's parser does, with the same results, failures and calls of users' code. */
export const parserOf = (tree: AST.AST, mode: Mode): ((input: unknown) => Parsed) => {
  const ast = replayable(tree)
  const check = compile(ast, mode)
  return withReplay<Parsed>(
    (input) => {
      try {
        const value = check(input)
        return value === refused ? undefined : Either.right(value)
      } catch (thrown) {
        if (thrown !== needsEffect) throw thrown
        return undefined
      }
    },
    effectParser(ast, mode)
  )
}
