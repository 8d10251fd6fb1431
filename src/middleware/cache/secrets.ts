/** Keeps the secrets of a call out of the persisted cache. */
import type { CallRedactor } from "../../core/call.js"
import { filterHeaders, type HeaderRecord } from "../../protocol/headers.js"
import { hidden } from "../../protocol/redaction.js"

/** Gives `undefined` where the response repeats a secret of its request: without it, it would be another response. */
export const storableHeaders = (
  given: HeaderRecord,
  bytes: Uint8Array,
  secrets: CallRedactor
): HeaderRecord | undefined => {
  const named = filterHeaders(given, secrets.isSecret)
  const printed = Object.keys(named).length === 0 ? named : secrets.headers(named)
  const kept = filterHeaders(given, (name) => printed[name] !== hidden)
  // Without its zero bytes, ASCII in UTF-16 reads as itself.
  const body = new TextDecoder().decode(bytes).replaceAll("\0", "")
  return secrets.finds([...Object.values(kept), body].join("\n")) ? undefined : kept
}
