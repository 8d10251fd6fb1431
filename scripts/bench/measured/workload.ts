/** The calls that every client makes, and how their results are checked. bodies.ts has what the server answers. */

/** How many calls each client keeps in flight. */
export const inFlight = 32
/** The only token that the server accepts. */
export const token = "bench-0123456789abcdef0123456789abcdef"
/** What every client sends. */
export const headers = { authorization: `Bearer ${token}` }
/** The query of every call, which each client writes with its own means. */
export const query = { page: 1, language: "en-US" }

const order = {
  customer: "cus_1042",
  lines: Array.from({ length: 20 }, (_, at) => ({ sku: `SKU-${1000 + at}`, quantity: 1 + (at % 3), price: 9.5 + at }))
}

interface Page {
  readonly results: ReadonlyArray<{ readonly id: number; readonly studio: { readonly name: string } }>
}

interface Issue {
  readonly created_at: unknown
  readonly user: { readonly login: string }
}

/** One kind of call. */
export interface Work {
  readonly label: string
  readonly path: string
  /** Which schema validates the response. */
  readonly shape: "movies" | "receipt" | "issues"
  /** How many movies the path asks for. */
  readonly count?: number
  /** Sent as JSON in a POST. */
  readonly body?: typeof order
  /** How many times fewer calls its warm-up has, since each does that much more. */
  readonly weight: number
  readonly isRight: (result: never) => boolean
}

const movies = (label: string, count: number): Work => ({
  label,
  path: `/movies/${count}`,
  shape: "movies",
  count,
  weight: Math.ceil(count / 10),
  isRight: ({ results }: Page) => results.length === count && results.at(-1)?.studio.name === "Example"
})

/** Every kind of call, by its name on the command line. */
export const works = {
  small: movies("Small GET", 1),
  post: {
    label: "POST of 20 lines",
    path: "/orders",
    shape: "receipt",
    body: order,
    weight: 2,
    isRight: ({ received }: { readonly received: number }) => received === orderBytes
  },
  list: {
    label: "List of 30 issues",
    path: "/issues",
    shape: "issues",
    weight: 5,
    isRight: (issues: ReadonlyArray<Issue>) =>
      issues.length === 30 && issues[29]!.created_at instanceof Date && issues[29]!.user.login !== ""
  },
  large: movies("1,000 items", 1000)
} satisfies Record<string, Work>

const orderBytes = JSON.stringify(order).length

/** A work's name on the command line. */
export type WorkName = keyof typeof works
/** In the order of the tables. */
export const workNames = Object.keys(works) as Array<WorkName>

/** Its last field has the wrong type, so every client must reject it. It also sets the cookie that a jar sends back. */
export const invalidWork: Work = movies("Invalid", 0)

/** Throws unless the result is whole. */
export const check = (result: unknown, work: Work): void => {
  if (!work.isRight(result as never)) throw new Error(`Wrong result for ${work.path}`)
}
