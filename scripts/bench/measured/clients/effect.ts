import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Schema from "effect/Schema"
import type { Page } from "../workload.js"
import type { Client } from "./client.js"

/** The same fields and rules as in zod.ts. */
export const PageSchema = Schema.Struct({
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
})

/** A client of a library that gives Effects. A lane is one fiber, as a lane of promises is one async function. */
export const fromEffect = async <R>(
  layer: Layer.Layer<R, unknown>,
  setUp: Effect.Effect<(count: number) => Effect.Effect<Page, unknown, R>, unknown, R>
): Promise<Client> => {
  const runtime = ManagedRuntime.make(layer)
  const get = await runtime.runPromise(setUp)
  return (count, lane) =>
    runtime.runPromise(Effect.whileLoop({ while: lane.next, body: () => get(count), step: lane.done }))
}
