// Only the transport is swapped, so the real retry, refresh and decoding run.
import { expect, it } from "@effect/vitest"
import { Effect, Fiber, Layer, Option, TestClock } from "effect"
import { Stub } from "effect-networking/testing"
import { loadCatalog, loadDetails, loadMovie, loadScores, signIn } from "./catalog.js"
import { getMovie, getWatchlist, listGenres, listMovies, listRatings, renew, signInAsGuest } from "./endpoints.js"
import { services } from "./services.js"

const ladders = { id: 1, title: "A Surplus of Ladders", genreId: 7 }
const tubas = { id: 2, title: "Twelve Borrowed Tubas", genreId: 7 }

const signedIn = (routes: ReadonlyArray<Stub.Route>) =>
  Effect.provide(
    Layer.effectDiscard(signIn).pipe(
      Layer.provideMerge(services("https://api.example.com")),
      Layer.provideMerge(
        Stub.layer([Stub.on(signInAsGuest, Stub.ok({ accessToken: "first", refreshToken: "r1" })), ...routes])
      )
    )
  )

const sentPaths = Effect.map(Stub.requests, (requests) => requests.map(({ url }) => new URL(url).pathname))

it.effect("the catalog joins movies, genres and the watchlist, even after a 503", () =>
  Effect.gen(function* () {
    const loading = yield* Effect.fork(loadCatalog)
    yield* TestClock.adjust("1 minute")
    expect(yield* Fiber.join(loading)).toEqual([
      { id: 1, title: ladders.title, genre: "Comedy", onWatchlist: false },
      { id: 2, title: tubas.title, genre: "Comedy", onWatchlist: true }
    ])
  }).pipe(
    signedIn([
      Stub.on(listMovies, Stub.ok([ladders, tubas])),
      Stub.on(listGenres, [Stub.status(503), Stub.ok([{ id: 7, name: "Comedy" }])]),
      Stub.on(getWatchlist, Stub.ok([{ movieId: 2 }]))
    ])
  )
)

it.effect("details are loaded in the order given", () =>
  Effect.gen(function* () {
    expect(yield* loadDetails([tubas, ladders])).toMatchObject([{ id: 2 }, { id: 1 }])
    expect(yield* sentPaths).toEqual(["/auth/guest", "/movies/2", "/movies/1"])
  }).pipe(signedIn([Stub.on(getMovie, ({ params }) => Stub.ok({ ...tubas, id: params.id, year: 2015, minutes: 93 }))]))
)

it.effect("scores load on an expired token, with one refresh for all", () =>
  Effect.gen(function* () {
    expect(yield* loadScores([ladders, tubas])).toEqual([
      { title: ladders.title, score: 3.5 },
      { title: tubas.title, score: undefined }
    ])
    expect((yield* sentPaths).filter((path) => path === "/auth/refresh")).toHaveLength(1)
  }).pipe(
    signedIn([
      Stub.on(renew, Stub.ok({ accessToken: "second", refreshToken: "r2" })),
      Stub.on(listRatings, ({ params }, { headers }) =>
        headers.authorization === "Bearer second"
          ? Stub.ok(params.id === ladders.id ? [{ stars: 3 }, { stars: 4 }] : [])
          : Stub.status(401)
      )
    ])
  )
)

it.effect("a missing movie is an ApiError with the API's own body", () =>
  Effect.gen(function* () {
    const error = yield* Effect.flip(loadMovie(999))
    expect(error._tag === "ApiError" && [error.status, error.body]).toEqual([
      404,
      Option.some({ code: "not_found", message: "No such movie" })
    ])
  }).pipe(signedIn([Stub.on(getMovie, Stub.error(404, { code: "not_found", message: "No such movie" }))]))
)
