import { z } from "zod"
import type { Work } from "../workload.js"
import type { Client } from "./client.js"

const date = z.coerce.date()

// The same fields and rules as in effect.ts.
const schemas = {
  movies: z.object({
    page: z.int(),
    results: z.array(
      z.object({
        id: z.int(),
        title: z.string(),
        overview: z.string(),
        released: z.string(),
        rating: z.number(),
        adult: z.boolean(),
        genres: z.array(z.string()),
        studio: z.object({ id: z.int(), name: z.string() })
      })
    )
  }),
  receipt: z.object({ id: z.int(), status: z.enum(["accepted", "refused"]), received: z.int() }),
  issues: z.array(
    z.object({
      id: z.int(),
      number: z.int(),
      title: z.string(),
      state: z.enum(["open", "closed"]),
      user: z.object({ id: z.int(), login: z.string() }),
      body: z.string().nullable(),
      created_at: date,
      updated_at: date,
      reactions: z.record(z.string(), z.union([z.number(), z.string()]))
    })
  )
}

/** A client of a library that gives promises of JSON, which zod validates. */
export const withZod =
  (send: (work: Work) => Promise<unknown>): Client =>
  async (work, lane) => {
    while (lane.next()) lane.done(schemas[work.shape].parse(await send(work)))
  }
