/** What the server answers to the calls of workload.ts. */
import { createRequire } from "node:module"

const json = (value: unknown): Buffer => Buffer.from(JSON.stringify(value))

const movie = (id: number) => ({
  id,
  title: `Example movie ${id}`,
  overview: "A keeper of a lighthouse finds a map, and sets out to see where it leads.",
  released: "1999-10-15",
  rating: 5.5 + (id % 40) / 10,
  adult: false,
  genres: ["drama", "adventure"],
  studio: { id: 500 + (id % 7), name: "Example" }
})

const movies = (count: number): Buffer =>
  json({ page: 1, results: Array.from({ length: count }, (_, at) => movie(at + 1)) })

// Octokit's recording holds 13 issues, which are repeated to fill one page of GitHub's usual size.
const pages: ReadonlyArray<{ readonly response: ReadonlyArray<unknown> }> = createRequire(import.meta.url)(
  "@octokit/fixtures/scenarios/api.github.com/paginate-issues/normalized-fixture.json"
)
const issues = pages.flatMap(({ response }) => response)

/** The responses to GETs, by path. */
export const bodies: ReadonlyMap<string, Buffer> = new Map([
  ["/movies/0", json({ page: 1, results: [{ ...movie(1), studio: { id: 1, name: 1 } }] })],
  ["/movies/1", movies(1)],
  ["/movies/1000", movies(1000)],
  ["/issues", json(Array.from({ length: 30 }, (_, at) => issues[at % issues.length]))]
])

/** The response to a POST of `received` bytes. */
export const receipt = (received: number): Buffer => json({ id: 1, status: "accepted", received })
