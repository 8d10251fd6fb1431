/** Repeatable random numbers, for `Chaos` and `Stub.sample`. */
import { sha256 } from "@noble/hashes/sha2"
import { utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"

/** Numbers from 0 up to 1 that depend on nothing but `parts`, on any runtime and release of Effect. */
export const seeded = (...parts: ReadonlyArray<string | number>): (() => number) => {
  let state = utf8(JSON.stringify(parts))
  return () => {
    state = sha256(state)
    return new DataView(state.buffer, state.byteOffset).getUint32(0) / 2 ** 32
  }
}

export const checkSeed = (seed: number | string): number | string => {
  if (typeof seed === "string" || Number.isFinite(seed)) return seed
  throw new Invalid("must be a finite number or a string", ["seed"])
}
