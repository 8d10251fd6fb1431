/** Runs in a page whose API is on another origin. */
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { ApiClient, Auth, Decoder, Endpoint, Session, Xsrf } from "effect-networking"
import { BrowserStorage } from "effect-networking/browser"

class User extends Session.Tag("User")<User>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}

const success = Schema.Struct({ accessToken: Schema.String, expiresInSeconds: Schema.Int })
const middleware = [Xsrf.make()]

export const start = (baseUrl: string) => {
  const runtime = ManagedRuntime.make(
    Api.layer({ baseUrl, auth: Auth.session(User), middleware }).pipe(
      Layer.provideMerge(User.layerPersisted({ renew: Accounts.call(Endpoint.post("/refresh", { success })) })),
      Layer.provideMerge(Accounts.layer({ baseUrl, middleware })),
      Layer.provide([BrowserStorage.layer(), FetchHttpClient.layer]),
      Layer.provide(Layer.succeed(FetchHttpClient.RequestInit, { credentials: "include" }))
    )
  )
  const write = Api.call(Endpoint.post("/write", { success: Decoder.text }))
  return {
    logIn: () => runtime.runPromise(Effect.flatMap(Accounts.call(Endpoint.post("/login", { success })), User.signIn)),
    write: () => runtime.runPromise(Effect.catchTag(write, "UnauthorizedError", ({ reason }) => Effect.succeed(reason)))
  }
}
