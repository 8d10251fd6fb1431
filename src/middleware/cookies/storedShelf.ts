import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { digest } from "../../core/digest.js"
import type { LoadingError } from "../../core/errors.js"
import { type Storage, storageError } from "../../core/storage.js"
import { uuid } from "../../core/uuid.js"
import { type Cookie, type Cookies, isSendable } from "./cookie.js"
import type { Jar, Shelf } from "./shelf.js"

/** A jar's line in the index. A jar that is removed and made again has another `id`. */
interface Listed {
  readonly name: string
  readonly id: string
}

const version = 1
const patience = 10_000

const isListed = (item: Listed): boolean => typeof item.name === "string" && typeof item.id === "string"

const isCookie = (item: Cookie): boolean =>
  [item.name, item.value, item.domain, item.path].every((text) => typeof text === "string") &&
  [item.hostOnly, item.secure].every((flag) => typeof flag === "boolean") &&
  (item.expiresAt === null || typeof item.expiresAt === "number") &&
  isSendable(item)

/** The list in a record. The error never quotes the record, which holds secrets. */
const readList = <A>(
  storage: Storage,
  key: string,
  field: string,
  isItem: (item: A) => boolean
): Effect.Effect<ReadonlyArray<A>, LoadingError> =>
  Effect.flatMap(storage.read(key), (text) => {
    if (text === undefined) return Effect.succeed([])
    let problem = "is damaged"
    try {
      const record = JSON.parse(text)
      if (record.version > version) problem = `has format ${Number(record.version)}, from a newer release`
      else if (record.version === version && record[field].every(isItem)) return Effect.succeed(record[field])
    } catch {
      // It is damaged.
    }
    return Effect.fail(storageError(`the record ${key} ${problem}; only the jar's \`clear\` replaces it`))
  })

/** An index at `key`, and a record for each jar. Past `maxJars`, the jar that was changed longest ago goes. */
export const storedShelf = (storage: Storage, key: string, maxJars: number): Shelf => {
  const readIndex = readList(storage, key, "jars", isListed)
  const writeIndex = (jars: ReadonlyArray<Listed>): Effect.Effect<void, LoadingError> =>
    jars.length === 0 ? storage.remove(key) : storage.write(key, JSON.stringify({ version, jars }))
  const readJar = (id: string | undefined): Effect.Effect<Cookies, LoadingError> =>
    id === undefined ? Effect.succeed([]) : readList(storage, `${key}/${id}`, "cookies", isCookie)
  const removeJars = (jars: ReadonlyArray<Listed>): Effect.Effect<void, LoadingError> =>
    Effect.forEach(jars, ({ id }) => storage.remove(`${key}/${id}`), { discard: true })
  /** In a fiber of its own, so that a caller who leaves does not lose a cookie that the server has already rotated. */
  const locked = (work: Effect.Effect<void, LoadingError>): Effect.Effect<void, LoadingError> =>
    Effect.flatMap(Effect.forkDaemon(Effect.either(storage.locked(key, patience, work))), (fiber) =>
      Effect.flatten(Fiber.join(fiber))
    )

  const open = (name: string): Jar => {
    let seen: string | undefined
    const idIn = (index: ReadonlyArray<Listed>): string | undefined => index.find((jar) => jar.name === name)?.id
    return {
      read: Effect.flatMap(readIndex, (index) => ((seen ??= idIn(index)), readJar(idIn(index)))),
      update: (change) =>
        locked(
          Effect.gen(function* () {
            const index = yield* readIndex
            const present = idIn(index)
            // Another process has removed the jar since this try began.
            if (seen !== undefined && seen !== present) return
            const before = yield* readJar(present)
            const cookies = change(before)
            if (JSON.stringify(cookies) === JSON.stringify(before)) return
            // The name keeps two jars apart even where their processes have the same seed.
            const id = present ?? digest(name, yield* uuid).slice(0, 32)
            // The index is written before a record is made and after one is removed, so none is ever unlisted.
            if (index.at(-1)?.id !== id) {
              const jars = [...index.filter((jar) => jar.id !== id), { name, id }]
              yield* removeJars(jars.slice(0, -maxJars))
              yield* writeIndex(jars.slice(-maxJars))
            }
            yield* storage.write(`${key}/${id}`, JSON.stringify({ version, cookies }))
          })
        )
    }
  }

  const remove: Shelf["remove"] = (prefix) =>
    locked(
      Effect.gen(function* () {
        // Removing all is the way out of an index that cannot be understood, but not of a store that is down.
        const index = yield* Effect.catchIf(
          readIndex,
          (error) => prefix === "" && error.message.includes("`clear`"),
          () => Effect.succeed([])
        )
        yield* removeJars(index.filter(({ name }) => name.startsWith(prefix)))
        yield* writeIndex(index.filter(({ name }) => !name.startsWith(prefix)))
      })
    )

  return { open, remove }
}
