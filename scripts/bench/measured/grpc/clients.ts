// Each client sends a token and a deadline, and loads only its own libraries.
import { readFileSync } from "node:fs"
import { headers, token } from "../workload.js"
import { type ClientName, movie, works } from "./workload.js"

type Take = (reply: { readonly title: string }) => void

/** Makes calls one after another while `more` holds, and hands over each reply. */
export type Lane = (more: () => boolean, take: Take) => Promise<unknown>
export type Client = Record<keyof typeof works, Lane>

const query = { count: works.stream.replies }
const timeout = 30_000

const ours = async (baseUrl: string): Promise<Client> => {
  const { Effect, Layer, ManagedRuntime, Stream } = await import("effect")
  const { ApiClient, Auth, Session } = await import("effect-networking")
  const { Grpc } = await import("effect-networking/grpc")
  const { NodeTransport } = await import("effect-networking/node")
  class Api extends ApiClient.Tag("Api")<Api>() {}
  class User extends Session.Tag("User")<User>() {}
  const movies = Grpc.service((await import("./fixtures/movies_pb.js")).Movies)
  const runtime = ManagedRuntime.make(
    Api.layer({ baseUrl, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(User.layer({ refresh: () => Effect.dieMessage("The token was rejected") })),
      Layer.provide(NodeTransport.layer({ idleTimeout: "10 minutes" }))
    )
  )
  await runtime.runPromise(User.signIn({ accessToken: token, refreshToken: "refresh", expiresIn: "1 hour" }))
  return {
    unary: (more, take) =>
      runtime.runPromise(
        Effect.whileLoop({ while: more, body: () => Api.call(movies.get, { body: query }), step: take })
      ),
    stream: (more, take) => {
      const each = (reply: Parameters<Take>[0]) => Effect.sync(() => take(reply))
      const body = () => Stream.runForEach(Api.stream(movies.list, { body: query }, { totalTimeout: timeout }), each)
      return runtime.runPromise(Effect.whileLoop({ while: more, body, step: () => {} }))
    }
  }
}

const connect = async (baseUrl: string): Promise<Client> => {
  const { createClient } = await import("@connectrpc/connect")
  const { createGrpcTransport } = await import("@connectrpc/connect-node")
  const client = createClient((await import("./fixtures/movies_pb.js")).Movies, createGrpcTransport({ baseUrl }))
  const options = { headers: { authorization: headers.authorization }, timeoutMs: timeout }
  return {
    unary: async (more, take) => {
      while (more()) take(await client.get(query, options))
    },
    stream: async (more, take) => {
      while (more()) for await (const reply of client.list(query, options)) take(reply)
    }
  }
}

interface Codec {
  readonly encode: (value: typeof query) => Buffer
  readonly decode: (bytes: Buffer) => typeof movie
}

const grpcJs = async (baseUrl: string, { decode, encode }: Codec): Promise<Client> => {
  const grpc = await import("@grpc/grpc-js")
  const client = new grpc.Client(new URL(baseUrl).host, grpc.credentials.createInsecure())
  const metadata = new grpc.Metadata()
  metadata.set("authorization", headers.authorization)
  const call = (name: string) =>
    [`/movies.Movies/${name}`, encode, decode, query, metadata, { deadline: Date.now() + timeout }] as const
  const repeat =
    (once: (take: Take, resolve: (value?: unknown) => void, reject: (error: unknown) => void) => void): Lane =>
    async (more, take) => {
      while (more()) await new Promise((resolve, reject) => once(take, resolve, reject))
    }
  return {
    unary: repeat((take, resolve, reject) =>
      client.makeUnaryRequest(...call("Get"), (error, reply) => (error ? reject(error) : resolve(take(reply!))))
    ),
    stream: repeat((take, resolve, reject) =>
      client
        .makeServerStreamRequest(...call("List"))
        .on("data", take)
        .on("end", resolve)
        .on("error", reject)
    )
  }
}

/** What `@grpc/proto-loader` does with each message. */
const protobufJs = async (proto: string): Promise<Codec> => {
  const { root } = (await import("protobufjs")).default.parse(readFileSync(proto, "utf8"))
  const [Query, Movie] = [root.lookupType("Query"), root.lookupType("Movie")]
  return {
    encode: (value) => Query.encode(Query.fromObject(value)).finish() as Buffer,
    decode: (bytes) => Movie.toObject(Movie.decode(bytes)) as typeof movie
  }
}

const protobufEs = async (): Promise<Codec> => {
  const { create, fromBinary, toBinary } = await import("@bufbuild/protobuf")
  const { MovieSchema, QuerySchema } = await import("./fixtures/movies_pb.js")
  return {
    encode: (value) => Buffer.from(toBinary(QuerySchema, create(QuerySchema, value))),
    decode: (bytes) => fromBinary(MovieSchema, bytes)
  }
}

/** `proto` is the path of movies.proto. */
export const clients: Record<ClientName, (baseUrl: string, proto: string) => Promise<Client>> = {
  ours,
  connect,
  "grpc-js": async (baseUrl, proto) => grpcJs(baseUrl, await protobufJs(proto)),
  "grpc-js-es": async (baseUrl) => grpcJs(baseUrl, await protobufEs())
}
