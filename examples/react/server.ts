/** Serves the app and a small API, in which four of the films each fail in their own way. */
import { build } from "esbuild"
import { readFile } from "node:fs/promises"
import type { RequestListener } from "node:http"
import { fileURLToPath } from "node:url"

const films = [
  { id: 1, title: "Marmalade in Low Orbit", year: 2019, plot: "A cook on a space station runs out of oranges." },
  { id: 2, title: "Second Time Lucky", year: 2004, plot: "Every other request for this film gets a 503." },
  { id: 3, title: "The Long Outage", year: 1987, plot: "Every request for this film gets a 503." },
  { id: 4, title: "Gone from the Archive", year: 1962, plot: "This film is listed, but gets a 404." },
  { id: 5, title: "The Missing Plot", year: 2011, plot: null }
]

const here = (name: string): string => fileURLToPath(new URL(name, import.meta.url))

/** A search takes `searchMillis`, so that typing on overtakes it. */
export const makeHandler = async (searchMillis: number): Promise<RequestListener> => {
  const page = await readFile(here("index.html"))
  const { outputFiles } = await build({
    entryPoints: [here("main.tsx")],
    bundle: true,
    minify: true,
    format: "esm",
    write: false
  })
  let isUnlucky = false

  return (request, response) => {
    const send = (status: number, type: string, body: string | Uint8Array): void =>
      void response.writeHead(status, { "content-type": `${type}; charset=utf-8` }).end(body)
    const json = (status: number, value: unknown): void => send(status, "application/json", JSON.stringify(value))
    const [path, query] = (request.url ?? "/").split("?")

    if (path === "/") return send(200, "text/html", page)
    if (path === "/app.js") return send(200, "text/javascript", outputFiles[0]!.contents)
    if (path === "/api/films") {
      const text = new URLSearchParams(query).get("q")?.toLowerCase() ?? ""
      const found = films.filter(({ title }) => title.toLowerCase().includes(text))
      return void setTimeout(() => json(200, found), searchMillis)
    }
    const film = films.find(({ id }) => path === `/api/films/${id}`)
    if (film === undefined || film.id === 4) return json(404, { message: "This film is not in the archive." })
    if (film.id === 3 || (film.id === 2 && (isUnlucky = !isUnlucky))) return send(503, "text/plain", "Busy")
    json(200, film)
  }
}
