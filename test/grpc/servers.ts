// The Notes service on `@grpc/grpc-js` and on `connect-node`. Both run one set of handlers, which do as each `Ask` says.
import { create, fromBinary, toBinary } from "@bufbuild/protobuf"
import { BinaryWriter } from "@bufbuild/protobuf/wire"
import { ConnectError, cors, decodeBinaryHeader, encodeBinaryHeader } from "@connectrpc/connect"
import { connectNodeAdapter } from "@connectrpc/connect-node"
import * as grpc from "@grpc/grpc-js"
import { Effect } from "effect"
import { EventEmitter, once } from "node:events"
import * as http from "node:http"
import * as http2 from "node:http2"
import { listen } from "../node/harness.js"
import { Notes, ReasonSchema } from "./fixtures/notes_pb.js"

export const complaint = "100% naïve ✓\nsecond line"

const makeState = () => {
  const changes = new EventEmitter().setMaxListeners(0)
  const state = {
    /** Each call's method, its headers, how many replies it has produced, and whether it is over. */
    calls: [],
    /** The token that calls must have, if any. */
    token: undefined,
    /** Codes to fail the next calls with. */
    failures: [],
    changed: () => changes.emit("change"),
    until: (holds) =>
      Effect.promise(async (signal) => {
        while (!holds()) await once(changes, "change", { signal })
      })
  }
  return state
}

/** Gives the replies of one call, and throws the number of a code. */
async function* handle(state, method, requests, { headers, signal, remaining }) {
  const call = { method: method.localName, headers, remaining, produced: 0, over: false }
  state.calls.push(call)
  signal.addEventListener("abort", () => ((call.over = true), state.changed()))
  state.changed()
  if (state.token !== undefined && headers.authorization !== `Bearer ${state.token}`) throw 16
  if (state.failures.length > 0) throw state.failures.shift()
  const streams = /server|bidi/.test(method.methodKind)
  const texts = []
  let size = 0
  for await (const ask of requests) {
    texts.push(ask.text)
    size = ask.size
    for (let id = 0; streams && id < ask.count; id++) {
      call.produced++
      state.changed()
      yield { text: `${ask.text}${id}`, id: BigInt(id), data: new Uint8Array(size) }
    }
    if (ask.hang) await (signal.aborted || once(signal, "abort"))
    if (ask.code) throw ask.code
  }
  if (!streams)
    yield method.name === "Ping" ? {} : { text: texts.join("+"), id: 2n ** 60n, data: new Uint8Array(size ?? 0) }
}

const reason = toBinary(ReasonSchema, create(ReasonSchema, { field: "title" }))
const details = [
  { type: "notes.v1.Reason", value: reason },
  { type: "other.Unlisted", value: Uint8Array.of(8, 1) }
]

const statusDetails = (code) => {
  const writer = new BinaryWriter().tag(1, 0).int32(code).tag(2, 2).string(complaint)
  for (const { type, value } of details) {
    writer.tag(3, 2).fork().tag(1, 2).string(`type.googleapis.com/${type}`).tag(2, 2).bytes(value).join()
  }
  return Buffer.from(writer.finish())
}

const metadataOf = (entries) => {
  const metadata = new grpc.Metadata()
  for (const [name, value] of entries) if (value !== undefined) metadata.add(name, value)
  return metadata
}

const grpcHandler = (state, method) => async (call, callback) => {
  const cancel = new AbortController()
  call.on("cancelled", () => cancel.abort()).on("error", () => {})
  const headers = call.metadata.getMap()
  const bytes = headers["x-bytes-bin"]
  const trailers = [
    ["x-cost", "7"],
    ["x-bytes-bin", bytes],
    ["x-bytes-bin", bytes && Buffer.from(bytes).reverse()]
  ]
  if (headers["x-echo"]) call.sendMetadata(metadataOf([["x-echo", headers["x-echo"]]]))
  const context = { headers, signal: cancel.signal, remaining: call.getDeadline() - Date.now() }
  try {
    const requests = call.request ? [call.request] : call.iterator({ destroyOnReturn: false })
    for await (const reply of handle(state, method, requests, context)) {
      if (callback) return callback(null, reply, metadataOf(trailers))
      if (!call.write(reply)) await once(call, "drain", { signal: cancel.signal })
    }
    call.end(metadataOf(trailers))
  } catch (code) {
    if (typeof code !== "number") return
    const metadata = metadataOf([...trailers, ["grpc-status-details-bin", statusDetails(code)]])
    const error = { code, details: complaint, metadata }
    if (callback) callback(error)
    else call.emit("error", error)
  }
}

export const startGrpcJs = ({ tls, options } = {}) =>
  Effect.gen(function* () {
    const state = makeState()
    const server = yield* Effect.acquireRelease(
      Effect.sync(() => new grpc.Server(options)),
      (server) => Effect.sync(() => server.forceShutdown())
    )
    for (const method of Notes.methods) {
      const kinds = { unary: "unary", server_streaming: "serverStream", client_streaming: "clientStream" }
      server.register(
        `/${Notes.typeName}/${method.name}`,
        grpcHandler(state, method),
        (reply) => Buffer.from(toBinary(method.output, create(method.output, reply))),
        (bytes) => fromBinary(method.input, bytes),
        kinds[method.methodKind] ?? "bidi"
      )
    }
    const credentials = tls
      ? grpc.ServerCredentials.createSsl(null, [
          { cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) }
        ])
      : grpc.ServerCredentials.createInsecure()
    const port = yield* Effect.async((resume) =>
      server.bindAsync("127.0.0.1:0", credentials, (error, port) =>
        resume(error ? Effect.die(error) : Effect.succeed(port))
      )
    )
    return Object.assign(state, { server, port, url: `http${tls ? "s" : ""}://127.0.0.1:${port}` })
  })

const connectHandler = (state, method) => {
  async function* run(input, { requestHeader, responseHeader, responseTrailer, signal, timeoutMs }) {
    const headers = Object.fromEntries(requestHeader)
    if (headers["x-echo"]) responseHeader.set("x-echo", headers["x-echo"])
    responseTrailer.set("x-cost", "7")
    if (headers["x-bytes-bin"]) {
      const bytes = decodeBinaryHeader(headers["x-bytes-bin"])
      for (const value of [bytes, bytes.toReversed()]) responseTrailer.append("x-bytes-bin", encodeBinaryHeader(value))
    }
    try {
      const requests = Symbol.asyncIterator in input ? input : [input]
      yield* handle(state, method, requests, { headers, signal, remaining: timeoutMs() ?? Infinity })
    } catch (code) {
      throw typeof code === "number" ? Object.assign(new ConnectError(complaint, code), { details }) : code
    }
  }
  return /server|bidi/.test(method.methodKind) ? run : async (...args) => (await run(...args).next()).value
}

const packing = [
  "content-encoding",
  "grpc-encoding",
  "grpc-accept-encoding",
  "connect-content-encoding",
  "connect-accept-encoding"
]

/** `version` is that of HTTP, in cleartext. It allows every origin, for the browser. */
export const startConnect = (version, options = {}) =>
  Effect.gen(function* () {
    const state = makeState()
    const handlers = Object.fromEntries(
      Notes.methods.map((method) => [method.localName, connectHandler(state, method)])
    )
    const adapter = connectNodeAdapter({ routes: (router) => router.service(Notes, handlers), ...options })
    const { port } = yield* listen(
      (version === 2 ? http2 : http).createServer((request, response) => {
        response.setHeader("access-control-allow-origin", "*")
        response.setHeader(
          "access-control-expose-headers",
          [...cors.exposedHeaders, ...packing, "x-echo", "trailer-x-cost"].join()
        )
        if (request.method !== "OPTIONS") return adapter(request, response)
        const allowed = [...cors.allowedHeaders, ...packing, "x-echo"].join()
        response.writeHead(204, { "access-control-allow-headers": allowed }).end()
      })
    )
    return Object.assign(state, { port, url: `http://127.0.0.1:${port}` })
  })
