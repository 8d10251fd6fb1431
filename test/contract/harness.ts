import type { HttpClient } from "@effect/platform"
import { Cause, Effect, Layer, Redacted, Schedule, Schema, type Scope } from "effect"
import type { YieldWrap } from "effect/Utils"
import { ApiClient, Auth, Endpoint, Session } from "effect-networking"
import { it } from "vitest"
import { type Handler, json, reply, serve } from "../support/server.js"
import type { Transport } from "./transports.js"

class Api extends ApiClient.Tag("Api")<Api>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}

export const Item = Schema.Struct({ name: Schema.String })
export const item = { name: "café" }
export const ok = json(item)
export const getItem = Endpoint.get("/item", { success: Item })
export const postItem = Endpoint.post("/item", { body: Item, success: Item })
export const redirect = (status: number, location: string) => reply(status, "", { location })

/** Sends a body that never ends, as fast as it is read. */
export const endless =
  (status: number): Handler =>
  (_, response) => {
    const chunk = Buffer.alloc(65_536, "x")
    const fill = () => {
      while (!response.destroyed && response.write(chunk));
    }
    response.writeHead(status).on("drain", fill)
    fill()
  }

export type Test = (
  name: string,
  body: () => Generator<YieldWrap<Effect.Effect<unknown, unknown, HttpClient.HttpClient | Scope.Scope>>, void, never>
) => void

/** Declares tests that each get a scope and a fresh copy of the transport. */
export const testOn =
  (transport: Transport): Test =>
  (name, body) =>
    it(name, async ({ signal }) => {
      const test = Effect.gen(body)
      const exit = await Effect.runPromiseExit(test.pipe(Effect.scoped, Effect.provide(transport)), { signal })
      if (exit._tag === "Failure") throw new Error(Cause.pretty(exit.cause).slice(0, 4000))
    })

/** The default retries, without their delays. */
const retry = { times: 2, schedule: Schedule.forever }

export const clientOf = (baseUrl: string, options: Partial<ApiClient.Options> = {}) =>
  Effect.flatMap(Layer.build(Api.layer({ baseUrl, retry, ...options })), (context) => Effect.provide(Api, context))

/** A server, and a client of it. */
export const setUp = (handler: Handler, options?: Partial<ApiClient.Options>) =>
  Effect.gen(function* () {
    const server = yield* serve(handler)
    return { server, api: yield* clientOf(server.url, options) }
  })

/** A client whose token `access-0` has expired, and an issuer whose refresh tokens each work once. */
export const signedIn = (baseUrl: string) =>
  Effect.gen(function* () {
    let issued = 0
    const issuer = yield* serve((request, response) =>
      (String(request.body) === `"refresh-${issued}"`
        ? json({ accessToken: `access-${++issued}`, refreshToken: `refresh-${issued}` })
        : reply(400))(request, response)
    )
    const success = Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
    const renew = Endpoint.post("/token", { body: Schema.String, success })
    const context = yield* Api.layer({ baseUrl, retry, timeout: "2 minutes", auth: Auth.session(User) }).pipe(
      Layer.provideMerge(User.layer({ refresh: (token) => Accounts.call(renew, { body: Redacted.value(token) }) })),
      Layer.provide(Accounts.layer({ baseUrl: issuer.url })),
      Layer.build
    )
    yield* Effect.provide(User.signIn({ accessToken: "access-0", refreshToken: "refresh-0" }), context)
    return { issuer, api: yield* Effect.provide(Api, context) }
  })

/** Answers 401 to any token but the first refreshed one. */
export const guarded: Handler = (request, response) =>
  (request.headers.authorization === "Bearer access-1" ? ok : reply(401))(request, response)
