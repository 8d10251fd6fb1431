/** A search box, its results, and the film that is chosen. */
import { QueryClientProvider } from "@tanstack/react-query"
import { Option } from "effect"
import { useState } from "react"
import { createRoot } from "react-dom/client"
import { type FilmsError, queryClient, useFilm, useSearch } from "./queries.js"

const explain = (error: FilmsError): string => {
  switch (error._tag) {
    case "ApiError":
      return Option.match(error.body, {
        onSome: ({ message }) => message,
        onNone: () => `The server answered ${error.status}.`
      })
    case "LoadingError":
      return error.reason === "Timeout" ? "The server is taking too long." : "The server cannot be reached."
    case "DecodingError":
      return `The server's answer has a wrong field: ${error.path.join(".")}.`
    case "UnauthorizedError":
      return "Please sign in."
    case "ConfigError":
      return "The app is not set up correctly."
  }
}

const Failure = ({ error, retry }: { error: FilmsError; retry: () => void }) => (
  <p role="alert">
    {explain(error)} <button onClick={retry}>Try again</button>
  </p>
)

const Details = ({ id }: { id: number }) => {
  const { data, error, isFetching, refetch } = useFilm(id)
  if (error && !isFetching) return <Failure error={error} retry={() => void refetch()} />
  if (!data) return <p role="status">Loading…</p>
  return (
    <article>
      <h2>{data.title}</h2>
      <p>{data.plot}</p>
    </article>
  )
}

const App = () => {
  const [text, setText] = useState("")
  const [chosen, choose] = useState<number>()
  const { data, error, isFetching, refetch } = useSearch(text)
  return (
    <>
      <h1>Films</h1>
      <section aria-busy={isFetching}>
        <input
          type="search"
          aria-label="Search films"
          placeholder="Search films"
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        {error && <Failure error={error} retry={() => void refetch()} />}
        {data?.length === 0 && <p role="status">No film has that title.</p>}
        <ul>
          {data?.map(({ id, title, year }) => (
            <li key={id}>
              <button aria-pressed={id === chosen} onClick={() => choose(id)}>
                {title} <small>{year}</small>
              </button>
            </li>
          ))}
        </ul>
      </section>
      <section>{chosen === undefined ? <p>Choose a film.</p> : <Details id={chosen} />}</section>
    </>
  )
}

createRoot(document.querySelector("main")!).render(
  <QueryClientProvider client={queryClient}>
    <App />
  </QueryClientProvider>
)
