/**
 * Hashes for the names and checksums of stored records. Node's own SHA-256 is used where it exists, since it is several
 * times faster. Elsewhere it is computed in JavaScript: Web Crypto's is asynchronous, and missing on pages without TLS.
 */
import { sha256 } from "@noble/hashes/sha2"
import { bytesToHex } from "@noble/hashes/utils"
import * as Redacted from "effect/Redacted"
import { nodeModule } from "./nodeModule.js"

const nodeCrypto = /* @__PURE__ */ nodeModule("node:crypto")

/** SHA-256 of some texts, in hexadecimal. */
export const digest = (...texts: ReadonlyArray<string>): string => {
  const json = JSON.stringify(texts)
  return nodeCrypto?.hash?.("sha256", json) ?? bytesToHex(sha256(json))
}

/** A name for an identity that can be stored. The identity itself may be a credential. */
export const ownerOf = (identity: Redacted.Redacted<string>): string => digest("identity", Redacted.value(identity))
