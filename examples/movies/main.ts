// The entry point: the one place that chooses the transport and provides the Layers.
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer, Option } from "effect"
import { FetchTransport } from "effect-networking"
import { loadCatalog, loadDetails, loadMovie, loadScores, signIn } from "./catalog.js"
import { narrateSession, narrateTraffic, PlainLogger } from "./narrate.js"
import { startServer } from "./server/start.js"
import { services } from "./services.js"

const row = (title: string, rest: string) => Console.log(`  ${title.padEnd(31)}${rest}`)

const app = Effect.gen(function* () {
  yield* Effect.forkScoped(narrateSession)

  yield* Console.log("\n1. Sign in, then join three endpoints in parallel")
  yield* signIn
  const catalog = yield* loadCatalog
  for (const { genre = "no genre", onWatchlist, title } of catalog) {
    yield* row(title, onWatchlist ? `${genre}, on the watchlist` : genre)
  }

  yield* Console.log("\n2. Load the details of each movie on the watchlist, in order")
  for (const { minutes, title, year } of yield* loadDetails(catalog.filter((movie) => movie.onWatchlist))) {
    yield* row(title, `${year}, ${minutes} min`)
  }

  yield* Console.log("\n3. Load every movie's ratings at once")
  for (const { score, title } of yield* loadScores(catalog)) {
    yield* row(title, score === undefined ? "not rated" : `${score.toFixed(1)} stars`)
  }

  yield* Console.log("\n4. Ask for a movie that does not exist")
  yield* loadMovie(999).pipe(
    Effect.flatMap(({ title }) => row(title, "exists after all")),
    Effect.catchTag("ApiError", (error) =>
      Option.match(error.body, {
        onNone: () => Effect.fail(error),
        // `code` and `message` are typed by the endpoint's `error` schema.
        onSome: ({ code, message }) => Console.log(`  ${error._tag} ${error.status}, code "${code}": ${message}`)
      })
    )
  )
})

const main = Effect.gen(function* () {
  const { counts, url } = yield* startServer
  yield* Console.log(`json-server is listening on ${url}, behind a token gate`)

  const Live = services(url, narrateTraffic()).pipe(Layer.provide(FetchTransport.layer()))
  yield* app.pipe(Effect.scoped, Effect.provide(Live))

  const { failed, passed, refreshes, rejected } = counts
  yield* Console.log(
    `\nThe gate counted: ${passed} passed, ${failed} failed (503), ${rejected} rejected (401), ${refreshes} refreshed`
  )
})

NodeRuntime.runMain(main.pipe(Effect.scoped, Effect.provide(PlainLogger)), { disablePrettyLogger: true })
