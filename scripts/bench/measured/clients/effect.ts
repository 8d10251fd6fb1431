import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Schema from "effect/Schema"
import type { Work } from "../workload.js"
import type { Client } from "./client.js"

class Author extends Schema.Class<Author>("Author")({ id: Schema.Int, login: Schema.String }) {}

class Issue extends Schema.Class<Issue>("Issue")({
  id: Schema.Int,
  number: Schema.Int,
  title: Schema.String,
  state: Schema.Literal("open", "closed"),
  user: Author,
  body: Schema.NullOr(Schema.String),
  created_at: Schema.Date,
  updated_at: Schema.Date,
  reactions: Schema.Record({ key: Schema.String, value: Schema.Union(Schema.Number, Schema.String) })
}) {}

/** The same fields and rules as in zod.ts. */
export const schemas = {
  movies: Schema.Struct({
    page: Schema.Int,
    results: Schema.Array(
      Schema.Struct({
        id: Schema.Int,
        title: Schema.String,
        overview: Schema.String,
        released: Schema.String,
        rating: Schema.Number,
        adult: Schema.Boolean,
        genres: Schema.Array(Schema.String),
        studio: Schema.Struct({ id: Schema.Int, name: Schema.String })
      })
    )
  }),
  receipt: Schema.Struct({ id: Schema.Int, status: Schema.Literal("accepted", "refused"), received: Schema.Int }),
  issues: Schema.Array(Issue)
}

/** A client of a library that gives Effects. A lane is one fiber, as a lane of promises is one async function. */
export const fromEffect = async <R>(
  layer: Layer.Layer<R, unknown>,
  setUp: Effect.Effect<(work: Work) => Effect.Effect<unknown, unknown, R>, unknown, R>
): Promise<Client> => {
  const runtime = ManagedRuntime.make(layer)
  const send = await runtime.runPromise(setUp)
  return (work, lane) =>
    runtime.runPromise(Effect.whileLoop({ while: lane.next, body: () => send(work), step: lane.done }))
}
