/** Answers a gRPC, gRPC-Web or Connect method as a server would, and reads the messages that a call streams to it. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { EndpointInfo } from "../core/call.js"
import { unseal } from "../endpoint/codec.js"
import { definitionOf } from "../endpoint/definition.js"
import type { Any } from "../endpoint/types.js"
import { httpStatusOf, isCode } from "../grpc/codes.js"
import { FrameReader, prefixBytes, toFrame } from "../grpc/frames.js"
import { gunzip } from "../grpc/gzip.js"
import { encodeBinary } from "../grpc/metadata.js"
import type { Rpc, Status } from "../grpc/rpc.js"
import { utf8 } from "../protocol/bytes.js"
import { type HeaderRecord, toHeaders } from "../protocol/headers.js"
import { describe, Invalid } from "../protocol/invalid.js"
import type { ReplyOptions, Served } from "./served.js"

/** Present for an endpoint of `Grpc.service`. */
export const rpcOf = (endpoint: EndpointInfo): Rpc | undefined =>
  unseal<{ readonly rpc?: Rpc } | undefined>(Object(definitionOf(endpoint as Any)?.options.success))?.rpc

/** A reply that the method cannot have is a mistake in the test, so it is thrown as a defect. */
const checked = <A>(endpoint: Any, name: string, make: () => A): A => {
  try {
    return make()
  } catch (thrown) {
    throw new Error(`${name} for ${endpoint.method} ${endpoint.path}: ${describe(thrown)}`)
  }
}

const toStatus = (rpc: Rpc, failure: unknown): Status => {
  const { code, details = [], message = "" } = Object(failure) as Partial<Record<keyof Status, never>>
  if (!isCode(code)) throw new Invalid(`${code} is not a gRPC code, such as "not_found"`)
  return { code, message, details: Array.from(details, rpc.packDetail) }
}

const toConnectError = ({ code, details, message }: Status): object => ({
  code,
  message,
  details: details.map(({ typeUrl, value }) => ({ type: typeUrl.split("/").at(-1), value: encodeBinary(value) }))
})

/** What the last frame of a gRPC-Web or Connect stream holds. */
const toEnd = (rpc: Rpc, status: Status | undefined, trailers: HeaderRecord): string => {
  if (rpc.dialect.name === "Connect") {
    const metadata = Object.fromEntries(Object.entries(trailers).map(([name, value]) => [name, [value]]))
    return JSON.stringify({ error: status && toConnectError(status), metadata })
  }
  const all = Object.entries({ ...trailers, ...rpc.toTrailers(status) })
  return all.map(([name, value]) => `${name}: ${value}\r\n`).join("")
}

const framed = (rpc: Rpc, messages: Stream.Stream<Uint8Array, Status>, options: ReplyOptions): Served => {
  const { contentType, end } = rpc.dialect
  const given = toHeaders(options.trailers ?? {})
  const trailers = {}
  const finish = (status: Status | undefined): Stream.Stream<Uint8Array> => {
    if (end !== undefined) return Stream.succeed(toFrame(end.flag, utf8(toEnd(rpc, status, given))))
    Object.assign(trailers, given, rpc.toTrailers(status))
    return Stream.empty
  }
  const chunks = Stream.map(messages, (message) => toFrame(0, message)).pipe(
    Stream.concat(Stream.suspend(() => finish(undefined))),
    Stream.catchAll(finish)
  )
  return { status: 200, headers: { "content-type": contentType, ...options.headers }, chunks, trailers }
}

/** Connect's unary calls have no frames, and their trailers go as headers. */
const bare = (status: number, type: string, body: Uint8Array, options: ReplyOptions): Served => {
  const trailers = Object.entries(options.trailers ?? {}).map(([name, value]) => [`trailer-${name}`, value])
  const headers = { "content-type": type, ...Object.fromEntries(trailers), ...options.headers }
  return { status, headers, chunks: Stream.succeed(body) }
}

export const serveMessages = (endpoint: Any, rpc: Rpc, value: unknown, options: ReplyOptions = {}): Served => {
  const encode = (message: unknown): Uint8Array => checked(endpoint, "Stub.ok", () => rpc.reply.encode(message))
  checked(endpoint, "Stub.ok", () => {
    if ((options.status ?? 200) !== 200) throw new Invalid("a success of gRPC has no status but 200")
    if (rpc.streamsReplies !== (Array.isArray(value) || Stream.StreamTypeId in Object(value))) {
      throw new Invalid(`the method gives ${rpc.streamsReplies ? "a list or a Stream of messages" : "one message"}`)
    }
  })
  if (!rpc.dialect.isFramed) return bare(200, rpc.dialect.contentType, encode(value), options)
  if (!rpc.streamsReplies) return framed(rpc, Stream.succeed(encode(value)), options)
  if (Array.isArray(value)) return framed(rpc, Stream.fromIterable(value.map(encode)), options)
  const messages = Stream.mapBoth(value as Stream.Stream<unknown, unknown>, {
    onSuccess: encode,
    onFailure: (failure) => checked(endpoint, "Stub.ok", () => toStatus(rpc, failure))
  })
  return framed(rpc, messages, options)
}

/** `http` is the status that the test gave beside the failure, if it gave one. */
export const serveFailure = (
  endpoint: Any,
  failure: unknown,
  http: number | undefined,
  options: ReplyOptions = {}
): Served =>
  checked(endpoint, "Stub.error", () => {
    const rpc = rpcOf(endpoint)
    if (rpc === undefined) throw new Invalid("it is no gRPC method, so it needs an HTTP status and not a code")
    const status = toStatus(rpc, failure)
    const equivalent = httpStatusOf(status.code)
    if ((http ?? equivalent) !== equivalent) throw new Invalid(`the status of ${status.code} is ${equivalent}`)
    if (rpc.dialect.isFramed) return framed(rpc, Stream.fail(status), options)
    return bare(equivalent, "application/json", utf8(JSON.stringify(toConnectError(status))), options)
  })

/** The messages in the body of a call that streams its requests. */
export const requestsIn = (rpc: Rpc, body: Stream.Stream<Uint8Array, unknown>): Stream.Stream<unknown, unknown> =>
  Stream.suspend(() => {
    const frames = new FrameReader(() => Infinity)
    const cut = function* (chunk: Uint8Array): Iterable<Uint8Array> {
      frames.add(chunk)
      for (let frame; (frame = frames.next()) !== undefined;) yield frame
    }
    return Stream.mapEffect(Stream.mapConcat(body, cut), (frame) => {
      const content = frame.subarray(prefixBytes)
      return Effect.map(frame[0] === 0 ? Effect.succeed(content) : gunzip(content, Infinity), rpc.request.decode)
    })
  })
