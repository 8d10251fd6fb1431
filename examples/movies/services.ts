import { Layer, Redacted } from "effect"
import { ApiClient, Auth, type Middleware, Session } from "effect-networking"
import { renew } from "./endpoints.js"

export class Movies extends ApiClient.Tag("Movies")<Movies>() {}
export class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
export class User extends Session.Tag("User")<User>() {}

/** All that the app needs but the transport, which the entry point and the tests each choose. */
export const services = (baseUrl: string, middleware: ReadonlyArray<Middleware.Middleware> = []) =>
  Movies.layer({ baseUrl, middleware, auth: Auth.session(User) }).pipe(
    Layer.provideMerge(
      User.layer({ refresh: (token) => Accounts.call(renew, { body: { refreshToken: Redacted.value(token) } }) })
    ),
    // The refresh has a client of its own, so it never waits in the queue that it should release.
    Layer.provideMerge(Accounts.layer({ baseUrl, middleware }))
  )
