/** TanStack Query keeps the results. The client does the retrying, and stops when a query's signal is aborted. */
import { keepPreviousData, QueryClient, useQuery, type UseQueryResult } from "@tanstack/react-query"
import type { ConfigError } from "effect/ConfigError"
import type { CallError, Endpoint } from "effect-networking"
import { Films, getFilm, type Problem, run, searchFilms } from "./api.js"

/** What `run` rejects with here. */
export type FilmsError = CallError<typeof Problem.Type> | ConfigError

type Query<E extends Endpoint.Any> = UseQueryResult<Endpoint.Success<E>, FilmsError>

// With its own three retries on top of the client's two, one failing query would send twelve requests.
export const queryClient = new QueryClient({ defaultOptions: { queries: { retry: false } } })

export const useSearch = (q: string): Query<typeof searchFilms> =>
  useQuery({
    queryKey: ["search", q],
    queryFn: ({ signal }) => run(Films.call(searchFilms, { query: { q } }), { signal }),
    placeholderData: keepPreviousData
  })

export const useFilm = (id: number): Query<typeof getFilm> =>
  useQuery({
    queryKey: ["film", id],
    queryFn: ({ signal }) => run(Films.call(getFilm, { params: { id } }), { signal })
  })
