// The README's example, as a whole app. It is bundled, never run.
import { Effect, Layer, Redacted, Schema } from "effect"
import { ApiClient, Auth, Endpoint, FetchTransport, Session } from "effect-networking"

const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  success: Schema.Struct({ id: Schema.Int, title: Schema.String }),
  error: Schema.Struct({ message: Schema.String })
})
const renew = Endpoint.post("/auth/refresh", {
  body: Schema.Struct({ refreshToken: Schema.String }),
  success: Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
})

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
class Accounts extends ApiClient.Tag("Accounts")<Accounts>() {}
class User extends Session.Tag("User")<User>() {}

const baseUrl = "https://api.example.com/3"
const Live = Movies.layer({ baseUrl, auth: Auth.session(User) }).pipe(
  Layer.provideMerge(
    User.layer({ refresh: (token) => Accounts.call(renew, { body: { refreshToken: Redacted.value(token) } }) })
  ),
  Layer.provide(Accounts.layer({ baseUrl })),
  Layer.provide(FetchTransport.layer())
)

const program = Effect.gen(function* () {
  yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
  return yield* Movies.call(getMovie, { params: { id: 550 } })
})

Effect.runPromise(Effect.provide(program, Live)).then(console.log)
