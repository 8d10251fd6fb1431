/** One process of a fleet: an application with a persisted session, which does what its parent asks. */
import { FetchHttpClient } from "@effect/platform"
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import { Clock, Deferred, Duration, Effect, Layer, ManagedRuntime, Option, Redacted, Schema, Stream } from "effect"
import { ApiClient, Auth, Body, Endpoint, Lock, Session } from "effect-networking"

class Api extends ApiClient.Tag("Api")<Api>() {}
class Issuer extends ApiClient.Tag("Issuer")<Issuer>() {}
class User extends Session.Tag("User")<User>() {}

const me = Endpoint.get("/me", { success: Schema.Struct({ sub: Schema.String }) })
const token = Endpoint.post("/token", {
  body: Body.form(Schema.Struct({ grant_type: Schema.String, client_id: Schema.String, refresh_token: Schema.String })),
  success: Schema.Struct({ access_token: Schema.String, refresh_token: Schema.String, expires_in: Schema.Number })
})

const refresh = (secret: Redacted.Redacted) =>
  Issuer.call(token, {
    body: { grant_type: "refresh_token", client_id: "public", refresh_token: Redacted.value(secret) }
  }).pipe(
    Effect.map((reply) => ({
      accessToken: reply.access_token,
      refreshToken: reply.refresh_token,
      expiresIn: Duration.seconds(reply.expires_in)
    }))
  )

const tell = (event: string) => Effect.sync(() => void process.send!({ event }))

let skipped = 0
const now = () => Date.now() + skipped
const clock = Object.assign(Clock.make(), { unsafeCurrentTimeMillis: now, currentTimeMillis: Effect.sync(now) })
const resumed = Effect.runSync(Deferred.make<void>())

const commands = {
  ready: () =>
    Effect.forkDaemon(
      Stream.runForEach(User.changes, (change) => tell("reason" in change ? change.reason : change._tag))
    ),
  signIn: (tokens) => User.signIn(tokens),
  signOut: () => User.signOut,
  /** Three calls at once. Gives each one's user, or its error's message. */
  call: () =>
    Effect.all(
      [1, 2, 3].map(() =>
        Effect.match(Api.call(me), {
          onSuccess: ({ sub }) => sub,
          onFailure: (error) => error.message
        })
      ),
      { concurrency: "unbounded" }
    ),
  /** Moves this process's Clock forward. */
  skip: (millis: number) => Effect.sync(() => void (skipped += millis)),
  get: (key: string) => Effect.flatMap(KeyValueStore, (store) => Effect.map(store.get(key), Option.getOrNull)),
  /** Stores large records without end. */
  churn: (length: number) =>
    Effect.forever(
      Effect.forEach(["a", "b"], (letter) =>
        Effect.zipRight(User.signIn({ accessToken: letter, refreshToken: letter.repeat(length) }), tell("stored"))
      )
    ),
  /** Takes a lock, waits for `resume`, and then tries to set the key of that name. */
  hold: (name: string) =>
    Effect.flatMap(Effect.all([Lock.Lock, KeyValueStore]), ([lock, store]) =>
      lock.withLock(name, Effect.all([tell("holding"), resumed, store.set(name, "late")]))
    ).pipe(Effect.match({ onSuccess: () => "written", onFailure: (error) => error.message })),
  resume: () => Deferred.succeed(resumed, undefined)
}

export type Command = keyof typeof commands

export const work = (storage: Layer.Layer<KeyValueStore | Lock.Lock, unknown>, baseUrl: string): void => {
  const reportingLock = Layer.effect(
    Lock.Lock,
    Effect.map(Lock.Lock, (lock) => ({
      ...lock,
      withLock: (name, effect) =>
        Effect.ensuring(Effect.zipRight(tell("locking"), lock.withLock(name, effect)), tell("unlocked"))
    }))
  )
  const runtime = ManagedRuntime.make(
    Api.layer({ baseUrl, auth: Auth.session(User) }).pipe(
      Layer.provideMerge(Layer.provide(User.layerPersisted({ refresh }), reportingLock)),
      Layer.provide(Issuer.layer({ baseUrl })),
      Layer.provide(FetchHttpClient.layer),
      Layer.provideMerge(storage),
      Layer.provideMerge(Layer.setClock(clock))
    )
  )
  process.on("disconnect", () => process.exit())
  process.on("message", ({ argument, command, id }) =>
    runtime.runPromise(commands[command](argument)).then(
      (result) => process.send!({ id, result: command === "ready" ? null : result }),
      (error) => process.send!({ id, error: String(error) })
    )
  )
}
