import { randomUUID } from "node:crypto"
import { films } from "./films.js"
import { Refusal } from "./http.js"

const pageSize = 18
const imageTypes = [
  ["image/png", /^89504e47/],
  ["image/jpeg", /^ffd8ff/],
  ["image/webp", /^52494646.{8}57454250/]
] as const

/** The films, with each user's ratings and the uploaded posters. */
export const makeLibrary = () => {
  const catalog = new Map(films.map((film) => [film.id, film]))
  const ratings = new Map<string, number>()
  const posters = new Map<number, { path: string; type: string; bytes: Buffer }>()

  const mustExist = (id: number) => {
    if (!catalog.has(id)) throw new Refusal(404, "That film is no longer in the catalog.")
  }

  return {
    catalog,
    search(user: string, text: string, after: number) {
      const words = text.toLowerCase().split(/\s+/)
      const found = [...catalog.values()].filter((film) =>
        words.every((word) => `${film.title} ${film.genre} ${film.year}`.toLowerCase().includes(word))
      )
      const rest = found.filter((film) => film.id > after)
      return {
        total: found.length,
        next: rest.length > pageSize ? rest[pageSize - 1]!.id : null,
        films: rest.slice(0, pageSize).map((film) => ({
          ...film,
          stars: ratings.get(`${user}/${film.id}`) ?? 0,
          poster: posters.get(film.id)?.path ?? null
        }))
      }
    },
    rate(user: string, id: number, stars: number) {
      mustExist(id)
      ratings.set(`${user}/${id}`, stars)
    },
    setPoster(id: number, bytes: Buffer) {
      mustExist(id)
      const type = imageTypes.find(([, start]) => start.test(bytes.toString("hex", 0, 12)))?.[0]
      if (type === undefined) throw new Refusal(415, "A poster must be a PNG, JPEG or WebP image.")
      const path = `/posters/${randomUUID()}`
      posters.set(id, { path, type, bytes })
      return { poster: path }
    },
    posterAt: (path: string) => [...posters.values()].find((poster) => poster.path === path)
  }
}
