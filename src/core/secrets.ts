import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import { maxDepth } from "../protocol/json.js"
import { looksSecret } from "../protocol/redaction.js"

/** A secret as users may give it. */
export type Secret = string | Redacted.Redacted<string>

export const reveal = (secret: Secret): string => (Redacted.isRedacted(secret) ? Redacted.value(secret) : secret)

/** The strings in a value that are `Redacted`, or that stand under a key which names a secret. */
export const findSecrets = (value: unknown, isSecret: (name: string) => boolean = looksSecret): Array<string> => {
  const found: Array<string> = []
  let seen: Set<object> | undefined
  const visit = (item: unknown, secret: boolean, depth: number): void => {
    // Each value costs a pass over all text that is redacted.
    if (typeof item === "string") return void (secret && found.length < 256 && found.push(item))
    if (typeof item !== "object" || item === null || ArrayBuffer.isView(item) || depth > maxDepth) return
    if (Redacted.isRedacted(item)) return visit(Redacted.value(item), true, depth + 1)
    // A stream's insides are not data.
    if ("stream" in item && Stream.StreamTypeId in Object(item.stream)) return
    // Shallow values, which are nearly all, need no guard against cycles.
    if (depth > 2 && (seen ??= new Set()).size === seen.add(item).size) return
    for (const key of Object.keys(item)) {
      const inner = (item as Record<string, unknown>)[key]
      if (typeof inner === "string" || typeof inner === "object") visit(inner, secret || isSecret(key), depth + 1)
    }
  }
  visit(value, false, 0)
  return found
}
