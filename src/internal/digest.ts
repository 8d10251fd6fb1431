import { sha256 } from "@noble/hashes/sha2"
import { bytesToHex } from "@noble/hashes/utils"
import * as Redacted from "effect/Redacted"

/** SHA-256 of some texts, in hexadecimal. Web Crypto's is asynchronous, and missing on pages without TLS. */
export const digest = (...texts: ReadonlyArray<string>): string => bytesToHex(sha256(JSON.stringify(texts)))

/** A name for an identity that can be stored. The identity itself may be a credential. */
export const ownerOf = (identity: Redacted.Redacted<string>): string => digest("identity", Redacted.value(identity))
