import { FetchHttpClient } from "@effect/platform"
import { Effect, Fiber, Layer, Schedule, Schema, Stream } from "effect"
import { ApiClient, Auth, Endpoint, EventStream, Session } from "effect-networking"
import { expect, it } from "vitest"
import { startEtcd } from "../support/etcd.js"

class Etcd extends ApiClient.Tag("Etcd")<Etcd>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class Root extends Session.Tag("Root")<Root>() {}

const Text = Schema.StringFromBase64
const Names = Schema.Record({ key: Schema.String, value: Schema.String })
const root = { name: "root", password: "the-password" }
const logIn = Endpoint.post("/auth/authenticate", { body: Names, success: Schema.Struct({ token: Schema.String }) })
const put = Endpoint.post("/kv/put", { body: Schema.Struct({ key: Text, value: Text }) })
const status = Endpoint.post("/kv/range", { body: Schema.Struct({ key: Text }) })
const Change = Schema.Struct({ kv: Schema.Struct({ value: Text, mod_revision: Schema.NumberFromString }) })
const watch = Endpoint.post("/watch", {
  body: Schema.Struct({ create_request: Schema.Struct({ key: Text, start_revision: Schema.Int }) }),
  success: EventStream.ndjson(
    Schema.Struct({ result: Schema.Struct({ events: Schema.optional(Schema.Array(Change)) }) })
  ),
  idempotent: true,
  isUnauthorized: ({ body, status }) => status === 401 || /"canceled":true/.test(new TextDecoder().decode(body))
})
const from = (start_revision: number) => ({ body: { create_request: { key: "k", start_revision } } })

it("logs in to etcd again as its token expires, under 20 writes and during a watch", () =>
  Effect.gen(function* () {
    const baseUrl = `${yield* startEtcd}/v3`
    const tokens: Array<string> = []
    const obtain = Effect.map(
      Accounts.call(logIn, { body: root }),
      ({ token }) => (tokens.push(token), { accessToken: token })
    )
    const services = Etcd.layer({ baseUrl, auth: Auth.session(Root, { prefix: "" }) }).pipe(
      Layer.provide(Root.layer({ obtain })),
      Layer.provideMerge(Accounts.layer({ baseUrl }))
    )
    const admin = (path: string, body: Record<string, string>) =>
      Accounts.call(Endpoint.post(path, { body: Names }), { body })
    const expiry = Effect.suspend(() =>
      Accounts.call(status, { body: { key: "k" } }, { headers: { authorization: tokens.at(-1) } })
    ).pipe(
      Effect.repeat(Schedule.spaced(100)),
      Effect.catchTag("UnauthorizedError", () => Effect.void)
    )
    const write = (value: string) => Etcd.call(put, { body: { key: "k", value } })

    yield* Effect.gen(function* () {
      yield* admin("/auth/user/add", root)
      yield* admin("/auth/role/add", { name: "root" })
      yield* admin("/auth/user/grant", { user: "root", role: "root" })
      yield* admin("/auth/enable", {})
      yield* write("first")

      yield* expiry
      const values = Array.from({ length: 20 }, (_, at) => `value ${at}`)
      yield* Effect.forEach(values, write, { concurrency: 20 })
      expect(tokens).toHaveLength(2)

      // etcd answers this watch with a 200 whose first line cancels it.
      yield* expiry
      const watching = yield* EventStream.listen(Etcd, watch, from(1), {
        resume: ({ result }) => result.events && from(result.events.at(-1)!.kv.mod_revision + 1)
      }).pipe(
        Stream.mapConcat(({ result }) => result.events?.map(({ kv }) => kv.value) ?? []),
        Stream.takeUntil((value) => value === "last"),
        Stream.runCollect,
        Effect.fork
      )
      yield* Effect.repeat(Effect.void, { until: () => tokens.length === 3, schedule: Schedule.spaced(20) })
      yield* expiry
      yield* write("last")
      expect([...(yield* Fiber.join(watching))].sort()).toEqual(["first", ...values, "last"].sort())
      expect(tokens).toHaveLength(4)
    }).pipe(Effect.provide(services))
  }).pipe(Effect.scoped, Effect.provide(FetchHttpClient.layer), Effect.runPromise))
