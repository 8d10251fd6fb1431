import { Effect, Layer } from "effect"
import { ApiClient, Auth, Connectivity, Control, HttpCache, Outbox, Session } from "effect-networking"
import { rateFilm, renewSession, revokeSession } from "./endpoints.js"

export class Films extends ApiClient.Tag("Films")<Films>() {}
export class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
export class User extends Session.Tag("User")<User>() {}
export class Traffic extends Control.Tag("Traffic")<Traffic>() {}
export class Edits extends Outbox.Tag("Edits", { rateFilm })<Edits>() {}

// A read that fails at once while offline lets the cache answer in its place.
const failOffline = Connectivity.middleware({ whenOffline: "fail" })

const UserLive = User.layerPersisted({
  refresh: (refreshToken) => Accounts.call(renewSession, { body: { refreshToken } }),
  revoke: ({ refreshToken }) => (refreshToken ? Accounts.call(revokeSession, { body: { refreshToken } }) : Effect.void)
})

/** All that the app needs but the platform: a transport, a store and the connection's state. */
export const services = (baseUrl: string) =>
  Edits.layer(Films).pipe(
    Layer.provideMerge(
      Films.layer({
        baseUrl,
        auth: Auth.session(User),
        middleware: [HttpCache.persisted(), failOffline, Traffic.middleware]
      })
    ),
    Layer.provideMerge(Layer.merge(UserLive, Traffic.layer())),
    // The refresh has a client of its own, so it never waits in the queue that it should release.
    Layer.provideMerge(Accounts.layer({ baseUrl, middleware: [failOffline] }))
  )
