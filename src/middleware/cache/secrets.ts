/** Keeps the secrets of a call out of the persisted cache. */
import { type CallState, namesOf } from "../../pipeline/callState.js"
import type { Response } from "../../core/request.js"
import type { HeaderRecord } from "../../protocol/headers.js"
import { isSecretPair, kindOf, type Names } from "../../protocol/redaction/names.js"
import { makeSearch } from "../../protocol/redaction/search.js"
import { sentSecrets, setCookieSecrets } from "../../protocol/redaction/sent.js"

/** What must not be written to a store. */
export interface Secrets {
  readonly names: Names
  /** A function, so that a cache in memory does not pay for it. */
  readonly values: () => ReadonlyArray<string>
}

export const secretsOf = (call: CallState, sent: HeaderRecord, { setCookies }: Response): Secrets => {
  const names = namesOf(call.owner)
  return {
    names,
    values: () => [...call.knownSecrets(), ...sentSecrets(sent, "", names), ...setCookieSecrets(setCookies, names)]
  }
}

/** Gives `undefined` where the response repeats a secret of its request: without it, it would be another response. */
export const storableHeaders = (given: HeaderRecord, bytes: Uint8Array, secrets: Secrets): HeaderRecord | undefined => {
  const kept = Object.entries(given).filter(([name, value]) => !isSecretPair(kindOf(name, secrets.names), value))
  const values = secrets.values()
  if (values.length > 0) {
    const search = makeSearch(values)
    // Without its zero bytes, ASCII in UTF-16 reads as itself.
    const body = new TextDecoder().decode(bytes).replaceAll("\0", "")
    if ([...kept.map(([, value]) => value), body].some((text) => search(text).length > 0)) return undefined
  }
  return Object.fromEntries(kept)
}
