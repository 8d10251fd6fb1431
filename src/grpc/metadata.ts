/** Metadata is headers with stricter rules: names and values are plain ASCII, and bytes go as base64 under a `-bin` name. */
import * as Either from "effect/Either"
import * as Encoding from "effect/Encoding"
import type { HeaderRecord } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"

/** Bytes as the value of a header whose name ends in `-bin`. */
export const encodeBinary = (bytes: Uint8Array): string => Encoding.encodeBase64(bytes).replace(/=+$/, "")

/** The values of a `-bin` header or trailer: one for each time that it was sent, and none where it is absent. */
export const decodeBinary = (
  value: string | undefined
): Either.Either<ReadonlyArray<Uint8Array>, Encoding.DecodeException> =>
  Either.all(
    (value?.split(",") ?? [])
      .map((text) => text.trim())
      .map((text) => Encoding.decodeBase64(text.padEnd(Math.ceil(text.length / 4) * 4, "=")))
  )

/** Servers drop what breaks the rules without a word, so it is refused here. */
export const findBadMetadata = (headers: HeaderRecord): Invalid | undefined => {
  for (const name in headers) {
    const value = headers[name]!
    if (!/^[\w.-]+$/.test(name)) return new Invalid("may have only letters, digits, _, - and .", ["headers", name])
    if (name.endsWith("-bin")) {
      if (Either.isLeft(decodeBinary(value))) return new Invalid("must come from Grpc.encodeBinary", ["headers", name])
    } else if (/[^ -~]/.test(value)) {
      return new Invalid("must be printable ASCII. Other values need a name that ends in -bin", ["headers", name])
    }
  }
  return undefined
}

/** Adds a value as HTTP does, after any earlier one of the same name. */
export const append = (headers: Record<string, string>, name: string, value: string): void => {
  const key = name.toLowerCase()
  headers[key] = Object.hasOwn(headers, key) ? `${headers[key]}, ${value}` : value
}
