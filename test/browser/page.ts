/** Runs in a page or a worker. */
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, ManagedRuntime, Option, Redacted, Schema, Scope, Stream } from "effect"
import { ApiClient, Auth, Body, Endpoint, Session } from "effect-networking"
import { BrowserStorage } from "effect-networking/browser"
import { contract, opening } from "../storage/contract.js"

export { Effect, Fiber } from "effect"

export const runCase = (index: number) =>
  Effect.runPromise(Effect.scoped(contract[index]!.run(opening(BrowserStorage.layer({ database: `case ${index}` })))))

/** An effect's value, or what describes its typed error. A defect rejects. */
export const run = (effect) =>
  Effect.runPromise(
    Effect.match(effect, {
      onSuccess: (value) => (Option.isOption(value) ? Option.getOrNull(value) : value),
      onFailure: ({ _tag, message, reason }) => ({ _tag, reason, message })
    })
  )

export const storage = (options?) => opening(BrowserStorage.layer(options))

/** The Layer, until the page goes. */
export const open = (options?) => Effect.runPromise(Scope.extend(storage(options), Effect.runSync(Scope.make())))

/** A request of plain IndexedDB, as a promise. */
export const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = request.oncomplete = () => resolve(request.result)
    request.onerror = () => reject(request.error)
    request.onblocked = () => reject(new Error("blocked by an open connection"))
  })

class User extends Session.Tag("User")<User>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}

const me = Endpoint.get("/me", { success: Schema.Struct({ sub: Schema.String }) })
const token = Endpoint.post("/token", {
  body: Body.form(Schema.Struct({ grant_type: Schema.String, client_id: Schema.String, refresh_token: Schema.String })),
  success: Schema.Struct({ access_token: Schema.String, refresh_token: Schema.String, expires_in: Schema.Number })
})

const refresh = (secret) =>
  Effect.map(
    Accounts.call(token, {
      body: { grant_type: "refresh_token", client_id: "public", refresh_token: Redacted.value(secret) }
    }),
    (reply) => ({
      accessToken: reply.access_token,
      refreshToken: reply.refresh_token,
      expiresIn: reply.expires_in * 1000
    })
  )

let runtime: ManagedRuntime.ManagedRuntime<Api | User, unknown>

/** What `User.changes` has given. */
export const changes: Array<string> = []

export const start = (baseUrl: string) => {
  runtime = ManagedRuntime.make(
    Api.layer({ baseUrl, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(User.layerPersisted({ refresh })),
      Layer.provide(Accounts.layer({ baseUrl })),
      Layer.provide([BrowserStorage.layer(), FetchHttpClient.layer])
    )
  )
  const note = (change) => changes.push(`${change._tag} ${change.reason ?? change.identity}`)
  return new Promise((resolve) =>
    runtime.runFork(Stream.runForEach(User.changes, (change) => Effect.sync(() => resolve(note(change)))))
  )
}

export const signIn = (tokens, identity: string) => runtime.runPromise(User.signIn(tokens, { identity }))
export const signOut = () => runtime.runPromise(User.signOut)

/** Whom the server takes the caller for, or why the call failed. */
export const whoAmI = () =>
  runtime.runPromise(Effect.match(Api.call(me), { onSuccess: ({ sub }) => sub, onFailure: (error) => error.reason }))
