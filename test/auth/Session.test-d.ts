import { type ConfigError, Context, Effect, type Layer, Redacted, type Stream } from "effect"
import { ApiClient, Auth, type LoadingError, Session } from "effect-networking"
import { expectTypeOf, it } from "vitest"

class User extends Session.Tag("User")<User>() {}
class Api extends ApiClient.Tag("Api")<Api>() {}
class Vault extends Context.Tag("Vault")<Vault, Session.Tokens>() {}

it("the tag's members need the tag, and the service's need nothing", () => {
  expectTypeOf(User.signIn({ accessToken: "a" })).toEqualTypeOf<Effect.Effect<void, LoadingError, User>>()
  expectTypeOf(User.signOut).toEqualTypeOf<Effect.Effect<void, LoadingError, User>>()
  expectTypeOf(User.changes).toEqualTypeOf<Stream.Stream<Session.Change, never, User>>()
  Effect.map(User, (user) => {
    expectTypeOf(user.signOut).toEqualTypeOf<Effect.Effect<void, LoadingError>>()
    expectTypeOf(user.changes).toEqualTypeOf<Stream.Stream<Session.Change>>()
  })
})

it("tokens are strings or Redacted, with a duration", () => {
  User.signIn({ accessToken: Redacted.make("a"), refreshToken: "r", expiresIn: "1 hour" }, { identity: "7" })
  // @ts-expect-error
  User.signIn({ refreshToken: "r" })
  // @ts-expect-error
  User.signIn({ accessToken: "a", expiresIn: new Date() })
})

it("the Layer needs what the refresh needs, and does not fail with its errors", () => {
  const layer = User.layer({
    refresh: (token) => {
      expectTypeOf(token).toEqualTypeOf<Redacted.Redacted<string>>()
      return Effect.zipLeft(Vault, Effect.fail("down"))
    }
  })
  expectTypeOf(layer).toEqualTypeOf<Layer.Layer<User, ConfigError.ConfigError, Vault>>()
  // @ts-expect-error a refresh gives tokens
  User.layer({ refresh: () => Effect.succeed({ access_token: "a" }) })
})

it("only a session's tag makes session auth", () => {
  expectTypeOf(Auth.session(User)).toEqualTypeOf<Auth.Auth<User>>()
  // @ts-expect-error
  Auth.session(Api)
})
