/**
 * A mark on the handlers of built-in middleware that spares the pipeline a fiber and a parent span. It changes only the
 * cost of a call. It is on the function, so a user's wrapper around such a handler does not inherit it.
 */
import type { Handler } from "./Middleware.js"

const marked = /* @__PURE__ */ new WeakSet<Handler>()

/** Promises that the handler runs no code of the user's and, at the wire stage, waits for nothing but `next`. */
export const selfContained = (handler: Handler): Handler => (marked.add(handler), handler)

/** True too where a middleware has no handler at that stage. */
export const isSelfContained = (handler: Handler | undefined): boolean => handler === undefined || marked.has(handler)
