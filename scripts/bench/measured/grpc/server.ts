import { create, fromBinary, toBinary } from "@bufbuild/protobuf"
import * as grpc from "@grpc/grpc-js"
import { once } from "node:events"
import { answer } from "../answer.js"
import { headers } from "../workload.js"
import { MovieSchema, type Query, QuerySchema } from "./fixtures/movies_pb.js"
import { movie } from "./workload.js"

// The reply is encoded once, so that the server is not what limits a client.
const reply = Buffer.from(toBinary(MovieSchema, create(MovieSchema, movie)))
const server = new grpc.Server()

const register = <Call extends { readonly metadata: grpc.Metadata }>(
  name: string,
  type: string,
  handle: (call: Call, done: grpc.sendUnaryData<Buffer>) => unknown
): void => {
  const checked = (call: Call, done: grpc.sendUnaryData<Buffer>): unknown => {
    if (call.metadata.get("authorization")[0] !== headers.authorization) throw new Error("The call has no token")
    return handle(call, done)
  }
  const deserialize = (bytes: Buffer): Query => fromBinary(QuerySchema, bytes)
  server.register<Query, Buffer>(`/movies.Movies/${name}`, checked as never, (bytes) => bytes, deserialize, type)
}

register("Get", "unary", (_, done) => done(null, reply))
register("List", "serverStream", async (call: grpc.ServerWritableStream<Query, Buffer>) => {
  for (let sent = 0; sent < call.request.count; sent++) if (!call.write(reply)) await once(call, "drain")
  call.end()
})

const port = await new Promise<number>((resolve, reject) =>
  server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, bound) =>
    error ? reject(error) : resolve(bound)
  )
)
answer(() => `http://127.0.0.1:${port}`)
