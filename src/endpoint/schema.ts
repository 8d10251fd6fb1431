/**
 * Runs schemas, and explains their failures without printing values. With `fastPath/` it holds all that knows Effect's
 * `SchemaAST` and `ParseResult`, which Effect 4 changes: elsewhere a `SchemaTree` is only passed along.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as AST from "effect/SchemaAST"
import { describe, Invalid } from "../protocol/invalid.js"
import { shorten } from "../protocol/redaction.js"
import { parserOf } from "./fastPath/compile.js"
import type { Mode } from "./fastPath/containers.js"

/** A schema of `effect/Schema` or `@effect/schema`. They differ only in their type brand, so it is left out. */
export interface AnySchema<out A = unknown, out I = unknown, out R = unknown> {
  readonly ast: { readonly _tag: string }
  readonly Type: A
  readonly Encoded: I
  readonly Context: R
}

export const isSchema = (value: unknown): value is AnySchema => "ast" in Object(value)

export type SchemaTree = AST.AST

/** The tree of a struct. A field with no tree takes any value. */
export const structOf = (fields: ReadonlyArray<readonly [string, SchemaTree | undefined]>): AST.TypeLiteral =>
  new AST.TypeLiteral(
    fields.map(([name, ast = AST.unknownKeyword]) => new AST.PropertySignature(name, ast, false, true)),
    []
  )

/** Both libraries build the same tree. */
export const astOf = (schema: AnySchema): AST.AST => schema.ast as AST.AST

/** The names of a struct's fields as they are sent. */
export const encodedNames = (ast: AST.AST): ReadonlyArray<string> => {
  const encoded = AST.encodedAST(ast)
  if (encoded._tag === "Union") return encoded.types.flatMap(encodedNames)
  return encoded._tag === "TypeLiteral" ? encoded.propertySignatures.map(({ name }) => String(name)) : []
}

/** The objects that a tree may stand for, behind its refinements and unions. */
const objectsOf = (ast: AST.AST): ReadonlyArray<AST.AST> =>
  ast._tag === "Refinement"
    ? objectsOf(ast.from)
    : ast._tag === "Union"
      ? ast.types.flatMap(objectsOf)
      : ast._tag === "Suspend"
        ? objectsOf(ast.f())
        : ast._tag === "UndefinedKeyword" || ast._tag === "Literal"
          ? []
          : [ast]

/** Whether a schema's values are structs or records, and no other kind of object. */
export const isStruct = (ast: AST.AST): boolean => objectsOf(AST.typeAST(ast)).every(AST.isTypeLiteral)

/** Whether a schema's encoded values may have a field of this name. */
export const hasField = (ast: AST.AST, name: string): boolean =>
  objectsOf(AST.encodedAST(ast))
    .filter(AST.isTypeLiteral)
    .some((one) => one.indexSignatures.length > 0 || one.propertySignatures.some((field) => field.name === name))

/** The tree of a string. */
export const stringTree: SchemaTree = AST.stringKeyword

/** Whether decoding can recurse as deep as the data goes, instead of as deep as the schema is written. */
export const isRecursive = (ast: AST.AST): boolean => {
  switch (ast._tag) {
    case "Suspend":
      return true
    case "Refinement":
      return isRecursive(ast.from)
    case "Transformation":
      return isRecursive(ast.from) || isRecursive(ast.to)
    case "Declaration":
      return ast.typeParameters.some(isRecursive)
    case "Union":
      return ast.types.some(isRecursive)
    case "TupleType":
      return [...ast.elements, ...ast.rest].some(({ type }) => isRecursive(type))
    case "TypeLiteral":
      return [...ast.propertySignatures, ...ast.indexSignatures].some(({ type }) => isRecursive(type))
    default:
      return false
  }
}

const kindOf = (value: unknown): string =>
  value === null || value === undefined
    ? String(value)
    : Array.isArray(value)
      ? "an array"
      : value instanceof Date && Number.isNaN(value.getTime())
        ? "an invalid date"
        : typeof value === "object"
          ? "an object"
          : `a ${typeof value}`

const expected = (ast: AST.AST): string => {
  const description = AST.getDescriptionAnnotation(ast)
  return shorten(ast._tag === "Refinement" && description._tag === "Some" ? description.value : String(ast), 120)
}

type Finding = readonly [path: ReadonlyArray<PropertyKey>, message: string]

/** The deepest fault in an issue. Effect's formatters print the values, which may be secrets; this names their kind. */
const explain = (issue: ParseResult.ParseIssue): Finding => {
  switch (issue._tag) {
    case "Pointer": {
      const [path, message] = explain(issue.issue)
      return [[...[issue.path].flat(), ...path], message]
    }
    case "Composite": {
      const deepest = [issue.issues]
        .flat()
        .map(explain)
        .reduce((best, next) => (next[0].length > best[0].length ? next : best))
      return issue.ast._tag === "Union" && deepest[0].length === 0
        ? [[], `expected ${expected(issue.ast)}, got ${kindOf(issue.actual)}`]
        : deepest
    }
    case "Refinement":
    case "Transformation":
      return explain(issue.issue)
    case "Missing":
      return [[], "is missing"]
    case "Unexpected":
      return [[], "is not expected"]
    default: {
      const { actual, ast, message } = issue
      if (message === undefined) return [[], `expected ${expected(ast)}, got ${kindOf(actual)}`]
      if (typeof actual !== "string" || actual === "") return [[], message]
      return [
        [],
        message.replaceAll(JSON.stringify(actual), "the value").replaceAll(actual.length < 4 ? "\0" : actual, "…")
      ]
    }
  }
}

const fromIssue = (issue: ParseResult.ParseIssue): Invalid => {
  const [path, message] = explain(issue)
  return new Invalid(message, path)
}

/** What a transformation of our own fails with. */
export const issueOf = (ast: AST.AST, value: unknown, thrown: unknown): ParseResult.ParseIssue =>
  new ParseResult.Type(ast, value, describe(thrown))

/** What users' code failed with, or threw, as an `Invalid`. */
export const toInvalid = (thrown: unknown): Invalid =>
  thrown instanceof Invalid
    ? thrown
    : ParseResult.isParseError(thrown)
      ? fromIssue(thrown.issue)
      : new Invalid(describe(Cause.isUnknownException(thrown) ? thrown.error : thrown))

/**
 * A step between values and bytes. Its result is an `Either` where no effect had to run. The services that a schema
 * needs are tracked in the endpoint's type, and are not repeated below it.
 */
export type Step<In, Out = unknown> = (input: In) => Effect.Effect<Out, Invalid>

/** Whether a step has its result already. */
export const isSettled = <A, E>(self: Effect.Effect<A, E>): self is Either.Either<A, E> => {
  const { _tag } = self as { readonly _tag?: unknown }
  return _tag === "Right" || _tag === "Left"
}

/** Runs users' code so that whatever goes wrong in it, a throw included, is an `Invalid`. */
export const guarded = <A>(
  run: () => Effect.Effect<A, unknown, unknown>,
  onError: (error: never) => Invalid = toInvalid
): Effect.Effect<A, Invalid> => {
  try {
    const result = run() as Effect.Effect<A, never>
    if (isSettled(result)) return result._tag === "Right" ? result : Either.left(onError(result.left))
    return Effect.catchAllDefect(Effect.mapError(result, onError), (defect) => Effect.fail(toInvalid(defect)))
  } catch (thrown) {
    return Either.left(toInvalid(thrown))
  }
}

/** `Effect.matchEffect` that goes on at once after an `Either`, and so spares a trip through the fiber. */
export const branch = <A, E, B, E2>(
  self: Effect.Effect<A, E>,
  onFailure: (error: E) => Effect.Effect<B, E2>,
  onSuccess: (value: A) => Effect.Effect<B, E2>
): Effect.Effect<B, E2> => {
  if (!isSettled(self)) return Effect.matchEffect(self, { onFailure, onSuccess })
  return self._tag === "Right" ? onSuccess(self.right) : onFailure(self.left)
}

export const andThen = <A, E, B>(
  self: Effect.Effect<A, E>,
  next: (value: A) => Effect.Effect<B, E>
): Effect.Effect<B, E> => branch(self, Either.left, next)

const stepOf = (ast: AST.AST, mode: Mode): Step<unknown> => {
  const run = parserOf(ast, mode)
  return (input) => guarded(() => run(input), fromIssue)
}

/** Decodes by a tree. With `"json"`, the input must come straight from `JSON.parse`, and the result may hold parts of it. */
export const decoderOf = (ast: AST.AST, mode: "json" | "decode" = "decode"): Step<unknown> => stepOf(ast, mode)

export const encoderOf = (ast: AST.AST): Step<unknown> => stepOf(ast, "encode")
