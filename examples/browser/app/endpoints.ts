import { Schema } from "effect"
import { Body, Endpoint } from "effect-networking"

export const Film = Schema.Struct({
  id: Schema.Int,
  title: Schema.String,
  genre: Schema.String,
  year: Schema.Int,
  /** The user's own rating, or 0. */
  stars: Schema.Int,
  poster: Schema.NullOr(Schema.String)
})
export type Film = typeof Film.Type

export const Problem = Schema.Struct({ message: Schema.String })
const ById = Schema.Struct({ id: Schema.Int })
const Secret = Schema.Redacted(Schema.String)
const Grant = Schema.Struct({ refreshToken: Secret })
const Seconds = Schema.transform(Schema.Number, Schema.DurationFromMillis, {
  decode: (seconds) => seconds * 1000,
  encode: (millis) => millis / 1000
})
const Tokens = Schema.Struct({ user: Schema.String, accessToken: Secret, refreshToken: Secret, expiresIn: Seconds })

const api = Endpoint.api({ error: Problem })

export const createSession = api.post("/auth/sign-in", {
  body: Schema.Struct({ user: Schema.String, password: Secret }),
  success: Tokens
})
export const renewSession = api.post("/auth/refresh", { body: Grant, success: Tokens })
export const revokeSession = api.post("/auth/revoke", { body: Grant })

export const listFilms = api.get("/films", {
  query: Schema.Struct({ text: Schema.String, after: Schema.optional(Schema.Int) }),
  success: Schema.Struct({ films: Schema.Array(Film), total: Schema.Int, next: Schema.NullOr(Schema.Int) })
})
export const rateFilm = api.post("/films/:id/ratings", {
  params: ById,
  body: Schema.Struct({ stars: Schema.Int.pipe(Schema.between(1, 5)) })
})
export const putPoster = api.put("/films/:id/poster", {
  params: ById,
  body: Body.stream,
  success: Schema.Struct({ poster: Schema.String })
})
