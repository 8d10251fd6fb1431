/** The fast path's checks of arrays, objects and unions. Each visits its parts in the order that Effect's parser does. */
import * as ParseResult from "effect/ParseResult"
import type * as AST from "effect/SchemaAST"

/**
 * `"json"` decodes a value that `JSON.parse` has just made, and that nobody else holds, so its parts may be kept.
 * `"copy"` decodes such a value into a copy.
 */
export type Mode = "json" | "copy" | "decode" | "encode"

/** An object, read by its keys. */
export type Fields = Record<PropertyKey, unknown>

/** Gives the result, or `refused` for just those values that Effect's parser refuses. */
export type Check = (input: unknown) => unknown

/** What a check gives for a bad value. */
export const refused: unique symbol = Symbol()

type Compile = (ast: AST.AST, mode: Mode) => Check

const { hasOwn } = Object

const isObject = (input: unknown): input is Fields => typeof input === "object" && input !== null

/** The check of an array or a tuple. */
export const tuple = ({ elements, rest }: AST.TupleType, mode: Mode, compile: Compile): Check => {
  const checks = [...elements, ...rest].map(({ type }) => compile(type, mode))
  const fixed = elements.length
  const only = checks.length === 1 ? checks[0] : undefined
  const least = elements.filter(({ isOptional }) => !isOptional).length + rest.slice(1).length
  return (input) => {
    if (!Array.isArray(input) || input.length < least || (rest.length === 0 && input.length > fixed)) return refused
    let output: Array<unknown> = mode === "json" ? input : []
    for (let index = 0; index < input.length; index++) {
      const item: unknown = input[index]
      // The elements after the rest are counted from the end.
      const check = only ?? checks[index < fixed ? index : Math.max(fixed, checks.length - input.length + index)]!
      const value = check(item)
      if (value === refused) return refused
      if (output === input) {
        if (Object.is(value, item)) continue
        output = input.slice()
      }
      output[index] = value
    }
    return output
  }
}

/** The check of a struct, a record with string keys, or both in one. */
export const struct = (
  { indexSignatures, propertySignatures: fields }: AST.TypeLiteral,
  mode: Mode,
  compile: Compile
): Check => {
  const names = fields.map(({ name }) => name)
  const optional = fields.map(({ isOptional }) => isOptional)
  const checks = fields.map(({ type }) => compile(type, mode))
  const records = indexSignatures.map(({ parameter, type }) => ({
    checkKey: compile(parameter, mode),
    check: compile(type, mode)
  }))

  /** Builds the result. The fields before `from` passed unchanged. The one at `from` gave `last`, if that is a value. */
  const build = (input: Fields, from: number, last: unknown): unknown => {
    const output: Fields = {}
    for (let index = 0; index < names.length; index++) {
      const name = names[index]!
      if (optional[index] && !hasOwn(input, name)) continue
      const value = index < from ? input[name] : index === from && last !== refused ? last : checks[index]!(input[name])
      if (value === refused) return refused
      output[name] = value
    }
    for (const { check, checkKey } of records) {
      for (const key in input) {
        // V8 answers this form of the question without a search.
        if (!Object.prototype.hasOwnProperty.call(input, key) || checkKey(key) === refused) continue
        const value = check(input[key])
        if (value === refused) return refused
        if (names.length === 0 || !names.includes(key)) output[key] = value
      }
    }
    return output
  }

  /** A record of JSON that takes every key. To copy it whole is far quicker than to add its keys one by one. */
  const copyRecord = (input: Fields): unknown => {
    if (hasOwn(input, "__proto__")) return build(input, 0, refused)
    const { check } = records[0]!
    const output = { ...input }
    for (const key in input) {
      if (!Object.prototype.hasOwnProperty.call(input, key)) continue
      const item = input[key]
      const value = check(item)
      if (value === refused) return refused
      if (!Object.is(value, item)) output[key] = value
    }
    return output
  }
  const takesEveryKey =
    names.length === 0 && records.length === 1 && indexSignatures[0]!.parameter._tag === "StringKeyword"
  const copiesRecord = takesEveryKey && (mode === "json" || mode === "copy")

  return (input) => {
    if (!isObject(input) || Array.isArray(input)) return refused
    if (copiesRecord) return copyRecord(input)
    if (mode !== "json" || records.length > 0) return build(input, 0, refused)
    // An object that has just the schema's keys, in the schema's order, is already what Effect would build.
    let index = 0
    for (const key in input) {
      while (key !== names[index] && optional[index] && !hasOwn(input, names[index]!)) index++
      if (key !== names[index]) return build(input, index, refused)
      const item = input[key]
      const value = checks[index]!(item)
      if (value === refused) return refused
      if (!Object.is(value, item)) return build(input, index, value)
      index++
    }
    while (optional[index]) index++
    return index === names.length ? input : build(input, index, refused)
  }
}

/** How Effect sorts the members of a union by their literal fields. It exports the function, but does not promise to. */
interface Unions {
  readonly getSearchTree?: (
    members: ReadonlyArray<AST.AST>,
    isDecoding: boolean
  ) => { keys: Record<PropertyKey, { buckets: Record<string, Array<AST.AST>> }>; otherwise: Array<AST.AST> }
}

/** The check of a union, which tries first the members whose literal fields match. Without Effect's help there is none. */
export const union = ({ types }: AST.Union, mode: Mode, compile: Compile): Check | undefined => {
  const tree = (ParseResult as Unions).getSearchTree?.(types, mode !== "encode")
  if (tree === undefined) return undefined
  const { keys, otherwise } = tree
  const compileAll = (members: Array<AST.AST>): Array<Check> => members.map((member) => compile(member, mode))
  const untagged = compileAll(otherwise)
  const tags = Reflect.ownKeys(keys)
    .map(
      (name) =>
        [name, new Map(Object.entries(keys[name]!.buckets).map(([tag, all]) => [tag, compileAll(all)]))] as const
    )
    .reverse()
  return (input) => {
    let members = untagged
    for (const [name, byTag] of tags) {
      const tagged = isObject(input) && hasOwn(input, name) && byTag.get(String(input[name]))
      if (tagged) members = members.length === 0 ? tagged : [...tagged, ...members]
    }
    for (const member of members) {
      const value = member(input)
      if (value !== refused) return value
    }
    return refused
  }
}
