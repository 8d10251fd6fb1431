/** Finds the secrets in a user's data: the `Redacted` values, and those under a name such as `password`. */
import * as Redacted from "effect/Redacted"
import * as Stream from "effect/Stream"
import { maxDepth } from "../protocol/json.js"
import { type Kind, kindOf, kindWithin, looksSecret, type Names } from "../protocol/redaction/names.js"
import { isKnown } from "../protocol/redaction/sent.js"

/** A secret as users may give it. */
export type Secret = string | Redacted.Redacted<string>

export const reveal = (secret: Secret): string => (Redacted.isRedacted(secret) ? Redacted.value(secret) : secret)

/** The insides of bytes and of a stream are not data. */
const isData = (item: unknown): item is object =>
  typeof item === "object" &&
  item !== null &&
  !ArrayBuffer.isView(item) &&
  !("stream" in item && Stream.StreamTypeId in Object(item.stream))

/** The strings in a value that are `Redacted`, or whose key may name a secret. For decisions about safety. */
export const findSecrets = (value: unknown, isSecret: (name: string) => boolean = looksSecret): Array<string> => {
  const found: Array<string> = []
  let seen: Set<object> | undefined
  const visit = (item: unknown, secret: boolean, depth: number): void => {
    if (typeof item === "string") return void (secret && found.length < 256 && found.push(item))
    if (!isData(item) || depth > maxDepth) return
    if (Redacted.isRedacted(item)) return visit(Redacted.value(item), true, depth + 1)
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

/**
 * The values in an input that are to be hidden wherever they appear: each `Redacted`, and what `accept` takes among
 * those under a secret's name. Unlike `findSecrets`, it passes over `{ key: "colour" }`.
 */
export const knownSecretsIn = (value: unknown, names: Names, accept: typeof isKnown = isKnown): Array<string> => {
  const found: Array<string> = []
  const seen = new Set<object>()
  const visit = (item: unknown, name: string, kind: Kind | "redacted", depth: number): void => {
    if (typeof item === "string" || typeof item === "number") {
      // A number inside a secret's object is nearly always a count or a time.
      const own = typeof item === "number" && kind !== "redacted" ? kindOf(name, names) : kind
      if (own === "redacted" || (own !== undefined && accept(own, `${item}`))) found.push(`${item}`)
    } else if (Redacted.isRedacted(item)) visit(Redacted.value(item), name, "redacted", depth + 1)
    else if (isData(item) && depth <= maxDepth && (depth <= 2 || seen.size < seen.add(item).size)) {
      for (const [key, inner] of Object.entries(item)) {
        if (kind === "redacted" || Array.isArray(item)) visit(inner, name, kind, depth + 1)
        else visit(inner, key, kindWithin(kind, name, key, names), depth + 1)
      }
    }
  }
  visit(value, "", undefined, 0)
  return found
}
