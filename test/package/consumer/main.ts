import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { FetchHttpClient } from "@effect/platform"
import { Effect, Layer, Schema } from "effect"
import { ApiClient, Endpoint } from "effect-networking"

const getMovie = Endpoint.get("/movie/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  success: Schema.Struct({ id: Schema.Int, title: Schema.String })
})
class Movies extends ApiClient.Tag("Movies")<Movies>() {}

const server = createServer((request, response) => response.end(JSON.stringify({ id: 550, title: request.url })))
await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve))
const baseUrl = `http://127.0.0.1:${(server.address() as AddressInfo).port}`

const movie = await Movies.call(getMovie, { params: { id: 550 } }).pipe(
  Effect.provide(Movies.layer({ baseUrl }).pipe(Layer.provide(FetchHttpClient.layer))),
  Effect.runPromise
)
console.log(JSON.stringify(movie))
server.close()

// Without declarations these would be `any`, and would compile.
// @ts-expect-error the title is a string
movie.title satisfies number
// @ts-expect-error the id is a number
Movies.call(getMovie, { params: { id: "550" } })
