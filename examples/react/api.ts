/** The API, and the one place where Effects become Promises. */
import { Layer, Schema } from "effect"
import { Adapter, ApiClient, Endpoint, FetchTransport } from "effect-networking"

const Film = Schema.Struct({ id: Schema.Int, title: Schema.String, year: Schema.Int })
export const Problem = Schema.Struct({ message: Schema.String })

const api = Endpoint.api({ error: Problem })

export const searchFilms = api.get("/films", {
  query: Schema.Struct({ q: Schema.String }),
  success: Schema.Array(Film)
})

export const getFilm = api.get("/films/:id", {
  params: Schema.Struct({ id: Schema.Int }),
  success: Schema.Struct({ ...Film.fields, plot: Schema.String })
})

export class Films extends ApiClient.Tag("Films")<Films>() {}

export const { run } = Adapter.promises(Layer.provide(Films.layer({ baseUrl: "/api" }), FetchTransport.layer()))
