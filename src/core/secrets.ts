import * as Redacted from "effect/Redacted"
import { looksSecret } from "../protocol/redaction.js"

/** A secret as users may give it. */
export type Secret = string | Redacted.Redacted<string>

export const reveal = (secret: Secret): string => (Redacted.isRedacted(secret) ? Redacted.value(secret) : secret)

/** The strings in a value that are `Redacted`, or that stand under a key which names a secret. */
export const findSecrets = (value: unknown, isSecret: (name: string) => boolean = looksSecret): Array<string> => {
  const found: Array<string> = []
  const seen = new Set<object>()
  const pending: Array<readonly [value: unknown, secret: boolean]> = [[value, false]]
  for (const [item, secret] of pending) {
    if (typeof item === "string") {
      if (secret) found.push(item)
    } else if (Redacted.isRedacted(item)) {
      pending.push([Redacted.value(item), true])
    } else if (typeof item === "object" && item !== null && !ArrayBuffer.isView(item) && !seen.has(item)) {
      seen.add(item)
      // A stream's insides are not data.
      if ("stream" in item && typeof item.stream === "object") continue
      for (const [key, inner] of Object.entries(item)) pending.push([inner, secret || isSecret(key)])
    }
  }
  // Each value costs a pass over all text that is redacted.
  return found.slice(0, 256)
}
