/**
 * The outcome of a call. Whatever the protocol, it travels up the pipeline as gRPC's trailers: `grpc-status`,
 * `grpc-message` and `grpc-status-details-bin`.
 */
import { BinaryReader, BinaryWriter, WireType } from "@bufbuild/protobuf/wire"
import * as Either from "effect/Either"
import type { Response } from "../core/response.js"
import { utf8 } from "../protocol/bytes.js"
import type { HeaderRecord } from "../protocol/headers.js"
import { type Code, codeOfNumber, httpStatusOf, numberOf } from "./codes.js"
import { decodeBinary, encodeBinary } from "./metadata.js"
import type { PackedDetail, Status } from "./rpc.js"

export const succeeded = (trailers: HeaderRecord): boolean => Number(trailers["grpc-status"]) === 0

/** Broken escapes stay as they are. A server that escapes nothing sends UTF-8, which arrives here as Latin-1. */
const decodeMessage = (text: string): string =>
  text.replace(/(%[\da-f]{2}|[\x80-\xff])+/gi, (run) => {
    const bytes = run.match(/%..|./gs)!.map((one) => (one.length > 1 ? parseInt(one.slice(1), 16) : one.charCodeAt(0)))
    return new TextDecoder("utf-8", { ignoreBOM: true }).decode(Uint8Array.from(bytes))
  })

const encodeMessage = (text: string): string =>
  text.replace(/[^ -$&-~]+|^ | $/g, (run) =>
    Array.from(utf8(run), (byte) => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`).join("")
  )

/** Writes a `google.rpc.Status`. */
const encodeDetails = ({ code, details, message }: Status): Uint8Array => {
  const writer = new BinaryWriter().tag(1, WireType.Varint).int32(numberOf(code))
  const field = (number: number): BinaryWriter => writer.tag(number, WireType.LengthDelimited)
  field(2).bytes(utf8(message))
  for (const { typeUrl, value } of details) {
    field(3).fork()
    field(1).bytes(utf8(typeUrl))
    field(2).bytes(value).join()
  }
  return writer.finish()
}

/** The values of a message's field of bytes, text or messages. Throws for a broken message. */
const fieldOf = (message: Uint8Array, wanted: number): Array<Uint8Array> => {
  const reader = new BinaryReader(message)
  const values: Array<Uint8Array> = []
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag()
    if (number === wanted && type === WireType.LengthDelimited) values.push(reader.bytes())
    else reader.skip(type, number)
  }
  return values
}

/** Details that cannot be read must not hide the failure that they belong to. Their header is still on the error. */
export const detailsOf = (trailers: HeaderRecord): ReadonlyArray<PackedDetail> => {
  try {
    const [status] = Either.getOrThrow(decodeBinary(trailers["grpc-status-details-bin"]))
    return (status ? fieldOf(status, 3) : []).map((any) => ({
      typeUrl: new TextDecoder().decode(fieldOf(any, 1).at(-1)),
      value: fieldOf(any, 2).at(-1) ?? new Uint8Array()
    }))
  } catch {
    return []
  }
}

/** The trailers of a failure, or of a success where there is none. */
export const toTrailers = (status: Status | undefined): HeaderRecord =>
  status === undefined
    ? { "grpc-status": "0" }
    : {
        "grpc-status": `${numberOf(status.code)}`,
        "grpc-message": encodeMessage(status.message),
        ...(status.details.length > 0 && { "grpc-status-details-bin": encodeBinary(encodeDetails(status)) })
      }

export const codeOf = (trailers: HeaderRecord): Code => codeOfNumber(Number(trailers["grpc-status"]))

/**
 * A failure as plain HTTP, which every stage understands. The body is JSON, so that errors and logs can print it. The
 * details stay in their header, since a secret in them could not be found and hidden.
 */
export const toFailure = (response: Response, trailers: HeaderRecord, status?: number): Response => {
  const code = codeOf(trailers)
  const headers: Record<string, string> = { ...response.headers, ...trailers, "content-type": "application/json" }
  delete headers["content-length"]
  const pushback = headers["grpc-retry-pushback-ms"] ?? ""
  if (/^\d+$/.test(pushback)) headers["retry-after-ms"] = pushback
  const body = utf8(JSON.stringify({ code, message: decodeMessage(trailers["grpc-message"] ?? "") }))
  const rest = { headers, trailers, body, truncated: false, stream: undefined }
  return { ...response, status: status ?? httpStatusOf(code), ...rest }
}
