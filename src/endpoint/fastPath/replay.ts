/**
 * Lets a schema run a second time without running users' code again. Where the fast path gives up, at a bad value or at
 * an effect, Effect's parser starts from the top. It calls the same filters, transformations and constructors in the
 * same order, and so it can be handed the results that they gave the first time.
 */
import { type AST, DecodingFallbackAnnotationId, SchemaIdAnnotationId } from "effect/SchemaAST"

type Code = (...args: Array<unknown>) => unknown

/** Each function that the present run has called, followed by its result. There is none between runs. */
let log: Array<unknown> | undefined
/** How much of the log the second run has used, or -1 during the first. */
let position = -1

const logged =
  (code: Code, key: unknown = code): Code =>
  (value, options, ast, original) => {
    const own = log
    if (position >= 0 && own?.[position] === key) return own![(position += 2) - 1]
    // What this function does inside is no part of the run.
    log = undefined
    const result = code(value, options, ast, original)
    // A second run that has passed the end of the log, or has strayed from it, goes on without it.
    if (position < 0) (log = own)?.push(key, result)
    return result
  }

/** Effect's own filters, such as `int`, have no side effects, and cost less than logging them would. */
const isEffectsOwn = ({ annotations }: AST): boolean =>
  String(annotations[SchemaIdAnnotationId]).startsWith("Symbol(effect/")

const copies = /* @__PURE__ */ new WeakMap<object, object>()

/** A copy of a tree whose functions use the log. A declaration counts as one function, with all that it holds. */
export const replayable = <Node extends object = AST>(node: Node): Node => {
  if (copies.has(node)) return copies.get(node) as Node
  const copy = Object.create(Object.getPrototypeOf(node))
  for (const [key, value] of Object.entries(node)) {
    if (key === "filter" && isEffectsOwn(node as AST)) copy[key] = value
    else if (typeof value === "function") {
      copy[key] =
        key === "f"
          ? () => replayable(value())
          : key.endsWith("Unknown")
            ? (...parameters: Array<AST>) => logged(value(...parameters), value)
            : logged(value)
    } else if (key === "annotations") {
      const fallback = value[DecodingFallbackAnnotationId]
      copy[key] = fallback ? { ...value, [DecodingFallbackAnnotationId]: logged(fallback) } : value
    } else if (Object(value) !== value || key === "typeParameters" || key === "enums") copy[key] = value
    else copy[key] = Array.isArray(value) ? value.map(replayable) : replayable(value)
  }
  copies.set(node, copy)
  return copy
}

/** Runs `first`, and `second` if that gives nothing. Both must work on the same `replayable` tree. */
export const withReplay =
  <A>(first: (input: unknown) => A | undefined, second: (input: unknown) => A) =>
  (input: unknown): A => {
    const outerLog = log
    const outerPosition = position
    log = []
    position = -1
    try {
      return first(input) ?? ((position = 0), second(input))
    } finally {
      log = outerLog
      position = outerPosition
    }
  }
