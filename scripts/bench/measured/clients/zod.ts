import { z } from "zod"
import { type Client, fromPromise } from "./client.js"

// The same fields and rules as in effect.ts.
const PageSchema = z.object({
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
})

/** A client that validates its JSON with zod. */
export const withZod = (get: (count: number) => Promise<unknown>): Client =>
  fromPromise(async (count) => PageSchema.parse(await get(count)))
