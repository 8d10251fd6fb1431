import { type ConfigError, Context, Effect, type Layer } from "effect"
import { Auth, type LoadingError, type Middleware, Session, SessionPool, Xsrf } from "effect-networking"
import { expectTypeOf, it } from "vitest"

class User extends Session.Tag("User")<User>() {}
class Users extends SessionPool.Tag("Users")<Users>() {}
class Key extends Context.Tag("Key")<Key, string>() {}

it("a session or a pool takes a header and a prefix", () => {
  expectTypeOf(Auth.session(User, { header: false })).toEqualTypeOf<Auth.Auth<User>>()
  expectTypeOf(Auth.session(Users, { header: "x-token", prefix: "" })).toEqualTypeOf<Auth.Auth<Users>>()
  // @ts-expect-error
  Auth.session(User, { header: true })
})

it("Auth.all needs what each scheme needs", () => {
  const key = Auth.apiKey({ header: "apikey", value: Key })
  expectTypeOf(Auth.all(key, Auth.session(User), Auth.bearer("t"))).toEqualTypeOf<Auth.Auth<Key | User>>()
  expectTypeOf(Auth.all(Auth.bearer("t"), Auth.apiKey({ query: "k", value: "v" }))).toEqualTypeOf<Auth.Auth>()
  // @ts-expect-error
  Auth.all()
  // @ts-expect-error
  Auth.all(key, "token")
})

it("renew is an Effect that gives tokens or nothing, and stands alone", () => {
  const renew = Effect.map(Key, (accessToken) => ({ accessToken, expiresInSeconds: 60 }))
  expectTypeOf(User.layer({ renew })).toEqualTypeOf<Layer.Layer<User, ConfigError.ConfigError, Key>>()
  User.layer({ renew: Effect.fail(410), isRefusal: (error) => (expectTypeOf(error).toEqualTypeOf<number>(), true) })
  User.layerPersisted({ renew: Effect.void })
  // @ts-expect-error
  User.layer({ renew, obtain: renew })
  // @ts-expect-error
  User.layer({ renew: Effect.succeed({ access_token: "a" }) })
  // @ts-expect-error a pool has no one cookie
  Users.layer({ renew })
})

it("invalidate needs the tag", () => {
  expectTypeOf(User.invalidate).toEqualTypeOf<Effect.Effect<void, never, User>>()
  expectTypeOf(Users.invalidate("ann")).toEqualTypeOf<Effect.Effect<void, LoadingError, Users>>()
})

it("Xsrf needs nothing", () => {
  expectTypeOf(Xsrf.make({ cookie: "csrftoken", header: "x-csrftoken" })).toEqualTypeOf<Middleware.Middleware>()
})
