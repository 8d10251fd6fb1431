import { Schema } from "effect"
import { Endpoint } from "effect-networking"

const Movie = Schema.Struct({ id: Schema.Int, title: Schema.String, genreId: Schema.Int })
const Details = Schema.Struct({ ...Movie.fields, year: Schema.Int, minutes: Schema.Int })
const Genre = Schema.Struct({ id: Schema.Int, name: Schema.String })
const WatchlistItem = Schema.Struct({ movieId: Schema.Int })
const Rating = Schema.Struct({ stars: Schema.Int.pipe(Schema.between(1, 5)) })
const Tokens = Schema.Struct({ accessToken: Schema.String, refreshToken: Schema.String })
const Problem = Schema.Struct({ code: Schema.String, message: Schema.String })
const ById = Schema.Struct({ id: Schema.Int })

// Every failure of this API has the same body, so it is declared once.
const api = Endpoint.api({ error: Problem })

export const listMovies = api.get("/movies", { success: Schema.Array(Movie) })
export const getMovie = api.get("/movies/:id", { params: ById, success: Details })
export const listRatings = api.get("/movies/:id/ratings", { params: ById, success: Schema.Array(Rating) })
export const listGenres = api.get("/genres", { success: Schema.Array(Genre) })
export const getWatchlist = api.get("/watchlist", { success: Schema.Array(WatchlistItem) })

export const signInAsGuest = api.post("/auth/guest", { success: Tokens })
export const renew = api.post("/auth/refresh", {
  body: Schema.Struct({ refreshToken: Schema.String }),
  success: Tokens
})
