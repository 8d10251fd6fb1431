// A command-line tool that makes one call and ends. The section also runs it with its imports rewritten.
import { Effect, Layer, Redacted, Schema } from "effect"
import { ApiClient, Auth, Endpoint } from "effect-networking"
import { NodeTransport } from "effect-networking/node"

const { baseUrl, ca, query, token } = JSON.parse(process.argv[2]!)

const getMovies = Endpoint.get("/movies/:count", {
  params: Schema.Struct({ count: Schema.Int }),
  query: Schema.Struct({ page: Schema.Int, language: Schema.String }),
  success: Schema.Struct({ results: Schema.Array(Schema.Struct({ id: Schema.Int, title: Schema.String })) })
})

class Movies extends ApiClient.Tag("Movies")<Movies>() {}

const Live = Movies.layer({ baseUrl, auth: Auth.bearer(Redacted.make(token)) }).pipe(
  Layer.provide(NodeTransport.layer({ tls: { ca } }))
)
const program = Movies.call(getMovies, { params: { count: 1 }, query })
const { results } = await Effect.runPromise(Effect.provide(program, Live))
if (results[0]?.id !== 1) throw new Error("Wrong result")
