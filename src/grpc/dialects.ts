/** The headers of each protocol, and how gRPC-Web and Connect write the outcome of a call into its body. */
import * as Either from "effect/Either"
import type { HeaderRecord } from "../protocol/headers.js"
import { type Code, isCode } from "./codes.js"
import { Violation } from "./frames.js"
import { append, decodeBinary } from "./metadata.js"
import type { Dialect, PackedDetail, Status } from "./rpc.js"
import { toTrailers } from "./status.js"

export type Protocol = "grpc" | "grpc-web" | "connect"

const grpc: Dialect = {
  name: "gRPC",
  contentType: "application/grpc",
  answers: /^application\/grpc(\+proto)?\s*(;|$)/i,
  headers: { te: "trailers", "accept-encoding": "identity" },
  timeoutHeader: "grpc-timeout",
  // The value has at most eight digits.
  formatTimeout: (millis) => (millis < 1e8 ? `${millis}m` : `${Math.ceil(millis / 1000)}S`),
  encodingHeader: "grpc-encoding",
  acceptEncodingHeader: "grpc-accept-encoding",
  isFramed: true
}

/** Reads lines as in HTTP/1.1, and as Latin-1 like any other header. */
const readHeaderBlock = (content: Uint8Array): HeaderRecord => {
  const trailers: Record<string, string> = {}
  const lines = Array.from(content, (byte) => String.fromCharCode(byte))
    .join("")
    .split(/\r?\n/)
  for (const line of lines.filter(Boolean)) {
    const colon = line.indexOf(":")
    if (colon < 1) throw new Violation("the trailers have a line that is no header")
    append(trailers, line.slice(0, colon).trim(), line.slice(colon + 1).replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, ""))
  }
  return trailers
}

const grpcWeb: Dialect = {
  ...grpc,
  name: "gRPC-Web",
  contentType: "application/grpc-web+proto",
  answers: /^application\/grpc-web(\+proto)?\s*(;|$)/i,
  headers: { "x-grpc-web": "1" },
  end: { flag: 0x80, read: readHeaderBlock }
}

type Json = Readonly<Record<string, unknown>>

const isObject = (value: unknown): value is Json => typeof value === "object" && value !== null && !Array.isArray(value)

/** `undefined` where the bytes are not a JSON object. */
export const readObject = (bytes: Uint8Array): Json | undefined => {
  const json = Either.getOrUndefined(Either.try((): unknown => JSON.parse(new TextDecoder().decode(bytes))))
  return isObject(json) ? json : undefined
}

const readDetail = (detail: unknown): Array<PackedDetail> => {
  const { type, value } = Object(detail) as Json
  if (typeof type !== "string" || typeof value !== "string") return []
  const [bytes] = Either.getOrElse(decodeBinary(value), () => [])
  return bytes ? [{ typeUrl: type.includes("/") ? type : `type.googleapis.com/${type}`, value: bytes }] : []
}

/** Reads Connect's JSON for an error. One with no valid code gets `otherwise`. */
export const readConnectError = ({ code, details, message }: Json, otherwise: Code): Status => ({
  code: isCode(code) ? code : otherwise,
  message: typeof message === "string" ? message : "",
  details: Array.isArray(details) ? details.flatMap(readDetail) : []
})

const readEndOfStream = (content: Uint8Array): HeaderRecord => {
  const broken = (): Violation => new Violation("the last frame is not the JSON that ends a stream")
  const json = readObject(content)
  // Some servers write `null` for what they should leave out.
  const [error, metadata] = [json?.["error"] ?? undefined, json?.["metadata"] ?? {}]
  if (json === undefined || !isObject(metadata) || !(error === undefined || isObject(error))) throw broken()
  const trailers: Record<string, string> = {}
  for (const [name, values] of Object.entries(metadata)) {
    if (!Array.isArray(values) || values.some((value) => typeof value !== "string")) throw broken()
    for (const value of values) append(trailers, name, value)
  }
  return { ...trailers, ...toTrailers(error && readConnectError(error, "unknown")) }
}

const connectUnary: Dialect = {
  name: "Connect",
  contentType: "application/proto",
  answers: /^application\/proto\s*(;|$)/i,
  headers: { "connect-protocol-version": "1" },
  timeoutHeader: "connect-timeout-ms",
  formatTimeout: String,
  encodingHeader: "content-encoding",
  acceptEncodingHeader: undefined,
  isFramed: false
}

const connectStream: Dialect = {
  ...connectUnary,
  contentType: "application/connect+proto",
  answers: /^application\/connect\+proto\s*(;|$)/i,
  encodingHeader: "connect-content-encoding",
  acceptEncodingHeader: "connect-accept-encoding",
  isFramed: true,
  end: { flag: 2, read: readEndOfStream }
}

export const dialectOf = (protocol: Protocol, isUnary: boolean): Dialect =>
  protocol === "connect" ? (isUnary ? connectUnary : connectStream) : protocol === "grpc-web" ? grpcWeb : grpc
