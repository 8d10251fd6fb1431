// The two requests of ours.ts on Effect alone. It has no retry, timeout or refresh, so all that those need counts as ours.
import { FetchHttpClient, HttpClient, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { Effect, Schema } from "effect"

const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String })
const Renewal = Schema.Struct({ refreshToken: Schema.String })
const Tokens = Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
const baseUrl = "https://api.example.com/3"

const program = Effect.gen(function* () {
  const client = HttpClient.filterStatusOk(yield* HttpClient.HttpClient)
  const { accessToken } = yield* HttpClientRequest.post(`${baseUrl}/auth/refresh`).pipe(
    HttpClientRequest.schemaBodyJson(Renewal)({ refreshToken: "r1" }),
    Effect.flatMap(client.execute),
    Effect.flatMap(HttpClientResponse.schemaBodyJson(Tokens))
  )
  const response = yield* client.get(`${baseUrl}/movie/550`, { headers: { authorization: `Bearer ${accessToken}` } })
  return yield* HttpClientResponse.schemaBodyJson(Movie)(response)
})

Effect.runPromise(Effect.provide(program, FetchHttpClient.layer)).then(console.log)
