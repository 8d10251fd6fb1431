// etcd is built on Go's gRPC server, which ends a connection that sends too many PINGs.
import { expect, it } from "@effect/vitest"
import { Context, Effect, Layer, Queue, Stream } from "effect"
import { Auth, Session } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { startEtcd } from "../support/etcd.js"
import { Auth as Accounts, KV, Watch } from "./fixtures/etcd_pb.js"
import { clientOf, node } from "./harness.js"

class Root extends Session.Tag("Root")<Root>() {}

const [accounts, kv, { watch }] = [Accounts, KV, Watch].map((service) => Grpc.service(service))
const bytes = (text) => new TextEncoder().encode(text)
const text = (value) => new TextDecoder().decode(value)

it.scopedLive("puts, reads a range, and opens and cancels watches on one bidirectional call", () =>
  Effect.gen(function* () {
    const etcd = yield* clientOf(yield* startEtcd)
    const put = (key, value) => etcd.call(kv.put, { body: { key: bytes(key), value: bytes(value) } })
    yield* Effect.all([put("a", "1"), put("b", "2")])
    const { count, kvs } = yield* etcd.call(kv.range, { body: { key: bytes("a"), rangeEnd: bytes("z") } })
    expect([count, kvs.map(({ value }) => text(value))]).toEqual([2n, ["1", "2"]])
    expect((yield* Effect.flip(put("", "1"))).body.value).toEqual({
      code: "invalid_argument",
      message: "etcdserver: key is not provided",
      details: []
    })

    const requests = yield* Queue.unbounded()
    const body = Stream.map(Stream.fromQueue(requests), (requestUnion) => ({ requestUnion }))
    const replies = yield* Stream.toQueueOfElements(etcd.stream(watch, { body }))
    const next = Effect.flatten(replies.take)
    for (const key of ["a", "b"]) {
      yield* requests.offer({ case: "createRequest", value: { key: bytes(key) } })
      const { created, watchId } = yield* next
      yield* put(key, "changed")
      expect([created, text((yield* next).events[0].kv.value)]).toEqual([true, "changed"])
      yield* requests.offer({ case: "cancelRequest", value: { watchId } })
      expect(yield* next).toMatchObject({ canceled: true, watchId })
    }
  })
)

it.scopedLive("twenty calls with a token that etcd no longer takes share one login", () =>
  Effect.gen(function* () {
    const url = yield* startEtcd
    const admin = yield* clientOf(url)
    const root = { body: { name: "root", password: "the-password" } }
    yield* admin.call(accounts.userAdd, root)
    yield* admin.call(accounts.userGrantRole, { body: { user: "root", role: "root" } })
    yield* admin.call(accounts.authEnable)
    let logins = 0
    const refresh = () =>
      Effect.map(admin.call(accounts.authenticate, root), ({ token }) => (logins++, { accessToken: token }))
    const session = yield* Layer.build(Root.layer({ refresh }))
    yield* Context.get(session, Root).signIn({ accessToken: "a-stale-token", refreshToken: "unused" })
    const etcd = yield* Effect.provide(clientOf(url, node(), { auth: Auth.session(Root, { prefix: "" }) }), session)
    const put = (index) => etcd.call(kv.put, { body: { key: bytes(`k${index}`) } })
    yield* Effect.all(
      Array.from({ length: 20 }, (_, index) => put(index)),
      { concurrency: "unbounded" }
    )
    expect(logins).toBe(1)
  })
)
