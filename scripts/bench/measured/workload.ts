/** How many calls each client keeps in flight. */
export const inFlight = 32
/** The only token that the server accepts. */
export const token = "bench-0123456789abcdef0123456789abcdef"
/** What every client sends. */
export const headers = { authorization: `Bearer ${token}` }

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

/** The response of `/movies/<count>`: about 250 bytes an item. */
export const bodyOf = (count: number): Buffer =>
  Buffer.from(JSON.stringify({ page: 1, results: Array.from({ length: count }, (_, at) => movie(at + 1)) }))

/** The part of a result that `check` reads. */
export interface Page {
  readonly results: ReadonlyArray<{ readonly id: number; readonly studio: { readonly name: string } }>
}

/** Throws unless the result is the whole page. */
export const check = ({ results }: Page, count: number): void => {
  const last = results[count - 1]
  if (results.length !== count || last?.id !== count || last.studio.name !== "Example") throw new Error("Wrong result")
}

/** The response of `/movies/0`, whose last field has the wrong type. A client that validates must reject it. */
export const invalidBody = (): Buffer =>
  Buffer.from(JSON.stringify({ page: 1, results: [{ ...movie(1), studio: { id: 1, name: 1 } }] }))
