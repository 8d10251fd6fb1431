/**
 * Makes endpoints of a service that `protoc-gen-es` has generated. A call passes the other files in this order:
 *
 * - `requests.ts` encodes its messages, with `messages.ts` and `frames.ts`.
 * - `binding.ts` adds the headers of its protocol, from `dialects.ts`, and `carrier.ts` hands it to the transport.
 * - `receive.ts` or `receiveStream.ts` turns the response into plain HTTP, with `replyReader.ts` and `status.ts`.
 * - `replies.ts` decodes the messages, or the failure.
 */
import type { DescMessage, DescMethod, DescService, MessageShape } from "@bufbuild/protobuf"
import { seal } from "../endpoint/codec.js"
import { define } from "../endpoint/definition.js"
import type { Any, SharedOptions } from "../endpoint/types.js"
import { count, demand, oneOf, optionalFunction, within } from "../internal/options.js"
import { dialectOf, readConnectError, readObject } from "./dialects.js"
import { codecOf, detailCodecOf } from "./messages.js"
import { errorSpecOf, successSpecOf } from "./replies.js"
import { bodySpecOf } from "./requests.js"
import type { Rpc } from "./rpc.js"
import { toTrailers } from "./status.js"
import type { MethodOptions, Options, Service } from "./types.js"

export type { Code } from "./codes.js"
export { decodeBinary, encodeBinary } from "./metadata.js"
export type { Failure, Init, Method, MethodOptions, Options, Service } from "./types.js"

const defaultMaxMessageBytes = 4 * 2 ** 20

const checkMethod = (options: MethodOptions): void => {
  oneOf("compression", options.compression ?? false, ["gzip", false])
  oneOf("replayable", options.replayable ?? false, [true, false])
  count("maxMessageBytes", options.maxMessageBytes ?? 1, 1)
  optionalFunction("isUnauthorized", options.isUnauthorized)
}

const checkService = (service: DescService, options: Options): void => {
  const { details = [], methods = {}, protocol = "grpc" } = options
  oneOf("protocol", protocol, ["grpc", "grpc-web", "connect"])
  const areSchemas = Array.isArray(details) && details.every((schema) => schema?.kind === "message")
  demand(areSchemas, "details", "must be a list of generated message schemas")
  checkMethod(options)
  within("methods", () => {
    for (const [name, own] of Object.entries(methods)) {
      demand(Object.hasOwn(service.method, name), name, `is not a method of ${service.typeName}`)
      within(name, () => checkMethod(own ?? {}))
    }
  })
}

/** The options that mean the same for any endpoint. */
const sharedOf = (options: MethodOptions): SharedOptions<never> => {
  const { isUnauthorized } = options
  return {
    auth: options.auth,
    fixedHeaders: options.fixedHeaders,
    maxRedirects: options.maxRedirects,
    maxResponseBytes: options.maxResponseBytes,
    retry: options.retry,
    timeout: options.timeout,
    totalTimeout: options.totalTimeout,
    isUnauthorized:
      isUnauthorized &&
      (({ body, status }) => status >= 400 && isUnauthorized(readConnectError(readObject(body) ?? {}, "unknown")))
  }
}

const endpointOf = (method: DescMethod, options: Options): Any => {
  const { idempotency, input, localName, methodKind, name, output, parent } = method
  const own = options.methods?.[localName] ?? {}
  const rpc: Rpc = {
    dialect: dialectOf(options.protocol ?? "grpc", methodKind === "unary"),
    streamsRequests: methodKind === "client_streaming" || methodKind === "bidi_streaming",
    streamsReplies: methodKind === "server_streaming" || methodKind === "bidi_streaming",
    maxMessageBytes: own.maxMessageBytes ?? options.maxMessageBytes ?? defaultMaxMessageBytes,
    compresses: (own.compression ?? options.compression) === "gzip",
    request: codecOf(input),
    reply: codecOf(output),
    ...detailCodecOf(options.details ?? []),
    toTrailers
  }
  return define(
    "POST",
    `/${parent.typeName}/${name}`,
    {
      ...sharedOf(own),
      // Every `idempotency_level` but the default, 0, says that the method is safe to repeat.
      idempotent: own.idempotent ?? options.idempotent ?? idempotency !== 0,
      body: seal(bodySpecOf(rpc, own.replayable ?? options.replayable ?? false)),
      success: seal(successSpecOf(rpc, () => checkService(parent, options))),
      // The options' type names only schemas here, though a `Decoder` is taken too.
      error: seal(errorSpecOf(rpc)) as never
    },
    sharedOf(options)
  )
}

/**
 * An endpoint for each method of a service. Declaring never throws: a bad option fails each call as an `InvalidRequest`.
 *
 * @example
 * const kv = Grpc.service(KV, { protocol: "grpc" })
 * Etcd.call(kv.put, { body: { key, value } })
 */
export const service = <S extends DescService, Detail extends DescMessage = never>(
  description: S,
  options: Options<keyof NoInfer<S>["method"], Detail> = {}
): Service<S, MessageShape<Detail>> =>
  // The type computes from the description what the endpoints keep only as data.
  Object.fromEntries(description.methods.map((method) => [method.localName, endpointOf(method, options)])) as never
