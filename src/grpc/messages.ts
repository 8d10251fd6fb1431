/** Messages and error details to bytes and back, with `@bufbuild/protobuf`. */
import {
  create,
  type DescMessage,
  fromBinary,
  isMessage,
  type MessageInitShape,
  ScalarType,
  toBinary
} from "@bufbuild/protobuf"
import * as Either from "effect/Either"
import { Invalid } from "../protocol/invalid.js"
import type { Codec, PackedDetail, Rpc } from "./rpc.js"

const hasBytes = (schema: DescMessage, seen: Set<DescMessage> = new Set()): boolean =>
  !seen.has(schema) &&
  schema.fields.some(
    ({ message, scalar }) => scalar === ScalarType.BYTES || (message && hasBytes(message, seen.add(schema)))
  )

/** A field of bytes is a view of what is decoded. Without a copy it would hold on to all that was read with it. */
const decoderOf = (schema: DescMessage): Codec["decode"] => {
  let copies: boolean | undefined
  return (bytes) => {
    copies ??= hasBytes(schema)
    return fromBinary(schema, copies ? new Uint8Array(bytes) : bytes)
  }
}

export const codecOf = (schema: DescMessage): Codec => ({
  encode: (value) => {
    if (typeof value !== "object" || value === null || Symbol.iterator in value) {
      throw new Invalid(`must be an object with the fields of ${schema.typeName}`)
    }
    if (isMessage(value) && value.$typeName !== schema.typeName) {
      throw new Invalid(`must be a ${schema.typeName}, not a ${value.$typeName}`)
    }
    return toBinary(schema, create(schema, value as MessageInitShape<DescMessage>))
  },
  decode: decoderOf(schema)
})

const anyName = "google.protobuf.Any"

/** A detail whose type is not listed, or that does not fit its type, stays a `google.protobuf.Any`. */
export const detailCodecOf = (schemas: ReadonlyArray<DescMessage>): Pick<Rpc, "packDetail" | "unpackDetail"> => {
  const find = (name: unknown): DescMessage | undefined => schemas.find(({ typeName }) => typeName === name)
  return {
    packDetail: (detail) => {
      const { $typeName } = Object(detail) as { readonly $typeName?: string }
      if ($typeName === anyName) return detail as PackedDetail
      const schema = find($typeName)
      if (schema === undefined) throw new Invalid(`the service's \`details\` do not list ${$typeName}`)
      return { typeUrl: `type.googleapis.com/${$typeName}`, value: codecOf(schema).encode(detail) }
    },
    unpackDetail: ({ typeUrl, value }) => {
      const schema = find(typeUrl.slice(typeUrl.lastIndexOf("/") + 1))
      const decoded = schema && Either.getOrUndefined(Either.try(() => fromBinary(schema, value)))
      return decoded ?? { $typeName: anyName, typeUrl, value }
    }
  }
}
