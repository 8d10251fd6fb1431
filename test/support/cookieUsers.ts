import { Error as PlatformError, KeyValueStore } from "@effect/platform"
import { Context, Effect, Layer, Option } from "effect"
import { Auth, CookieJar, Decoder, Endpoint, Lock, SessionPool } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { Movies, stubbed } from "./movies.js"

export const rootKey = "effect-networking/cookies/Movies"
export const range = (count) => Array.from({ length: count }, (_, at) => at)
export const atOnce = (items, each) => Effect.forEach(items, each, { concurrency: "unbounded" })

class Token extends Context.Tag("Token")<Token, string>() {}
export class Users extends SessionPool.Tag("Users")<Users>() {}

const page = Endpoint.get("/page", { success: Decoder.text })
const routes = [
  Stub.on(page, (_, { headers }) =>
    Stub.raw(headers["cookie"] ?? "", { headers: headers["x-set"] ? { "set-cookie": headers["x-set"] } : {} })
  )
]

/** A call as `user`, whose response sets `line`. It gives the cookies that were sent. */
export const visit = (user, line = "", headers = {}) =>
  Movies.call(page, {}, { headers: { "x-set": line, ...headers } }).pipe(
    Effect.provideService(Token, `user-${user}`),
    Users.as(`user-${user}`)
  )

export const signIn = (user) => Users.signIn(`user-${user}`, { accessToken: "a1" })
export const signOut = (user) => Users.signOut(`user-${user}`)

/** Runs a generator with a client of its own, as one process would. With `pool`, users must sign in. */
export const inProcess = (storage, body, { kind = "persisted", pool = false, ...options } = {}) =>
  Effect.suspend(() => {
    const jar = CookieJar[kind](options)
    return Effect.gen(() => body(jar)).pipe(
      stubbed(routes, { middleware: [jar], auth: pool ? Users.auth : Auth.bearer(Token) }),
      Effect.provide(storage),
      // The pool has a store of its own, so that `storage` holds nothing but cookies.
      Effect.provide(Layer.provide(Users.layer({ refresh: () => Effect.never }), countingStore().layer))
    )
  })

/** The records of a fixture as texts. Both fixtures of 20 jars have the cookie `u=<n>` for the user `n`. */
export const fixture = (name) =>
  Object.entries(JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), "utf8"))).map(
    ([key, record]) => [key, JSON.stringify(record)]
  )

/** A storage Layer that makes `writes` changes and no more, which is all that a store sees of a crash. */
export const crashingAfter = (writes, storage) => {
  const state = { crashed: false }
  const change = (effect) =>
    Effect.suspend(() => {
      state.crashed ||= writes-- <= 0
      return state.crashed
        ? Effect.fail(new PlatformError.SystemError({ module: "KeyValueStore", method: "set", reason: "Unknown" }))
        : effect
    })
  const layer = Layer.map(storage, (context) => {
    const store = Context.get(context, KeyValueStore.KeyValueStore)
    return Context.add(context, KeyValueStore.KeyValueStore, {
      ...store,
      set: (key, value) => change(store.set(key, value)),
      remove: (key) => change(store.remove(key))
    })
  })
  return { layer, state }
}

/** A store that counts its work. `around` wraps each operation, to delay it. */
export const countingStore = (records = []) => {
  const data = new Map(records)
  const store = { data, operations: 0, characters: 0, around: (_method, _key, effect) => effect }
  const step = (method, key, run) =>
    Effect.suspend(() =>
      store.around(
        method,
        key,
        Effect.sync(() => {
          const result = run()
          store.operations++
          store.characters += data.get(key)?.length ?? 0
          return result
        })
      )
    )
  const values = KeyValueStore.makeStringOnly({
    get: (key) => step("get", key, () => Option.fromNullable(data.get(key))),
    set: (key, value) => step("set", key, () => void data.set(key, value)),
    remove: (key) => step("remove", key, () => void data.delete(key)),
    clear: Effect.dieMessage("The store is not the jar's to clear"),
    size: Effect.sync(() => data.size)
  })
  const lock = Effect.runSync(Effect.provide(Lock.Lock, Lock.layerMemory))
  const layer = Layer.succeedContext(Context.add(Context.make(KeyValueStore.KeyValueStore, values), Lock.Lock, lock))
  const costOf = (effect) =>
    Effect.suspend(() => {
      store.operations = store.characters = 0
      return Effect.map(effect, () => ({ operations: store.operations, characters: store.characters }))
    })
  return Object.assign(store, { layer, lock, costOf })
}
