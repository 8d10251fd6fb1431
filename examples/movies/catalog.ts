// The business logic. It says nothing of tokens, retries or the transport.
import { Effect } from "effect"
import { getMovie, getWatchlist, listGenres, listMovies, listRatings, signInAsGuest } from "./endpoints.js"
import { Accounts, Movies, User } from "./services.js"

export const signIn = Effect.flatMap(Accounts.call(signInAsGuest), (tokens) => User.signIn(tokens))

/** Every movie with its genre and whether it is on the watchlist: three endpoints, in parallel. */
export const loadCatalog = Effect.gen(function* () {
  const [movies, genres, watchlist] = yield* Effect.all(
    [Movies.call(listMovies), Movies.call(listGenres), Movies.call(getWatchlist)],
    { concurrency: "unbounded" }
  )
  return movies.map(({ genreId, id, title }) => ({
    id,
    title,
    genre: genres.find((genre) => genre.id === genreId)?.name,
    onWatchlist: watchlist.some(({ movieId }) => movieId === id)
  }))
})

export const loadMovie = (id: number) => Movies.call(getMovie, { params: { id } })

/** The details of each movie, one after another. */
export const loadDetails = (movies: ReadonlyArray<{ readonly id: number }>) =>
  Effect.forEach(movies, ({ id }) => loadMovie(id))

/** The mean rating of each movie, all at once. A movie that nobody has rated has none. */
export const loadScores = (movies: ReadonlyArray<{ readonly id: number; readonly title: string }>) =>
  Effect.forEach(
    movies,
    ({ id, title }) =>
      Effect.map(Movies.call(listRatings, { params: { id } }), (ratings) => ({
        title,
        score: ratings.length === 0 ? undefined : ratings.reduce((sum, { stars }) => sum + stars, 0) / ratings.length
      })),
    { concurrency: "unbounded" }
  )
