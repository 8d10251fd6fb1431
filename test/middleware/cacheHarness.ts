/** A server whose pages change when they are written, and clients that share nothing but a store, like processes. */
import { KeyValueStore } from "@effect/platform"
import { Context, Effect, Layer, Logger, Schema } from "effect"
import { Auth, Decoder, Endpoint, HttpCache } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { readFileSync } from "node:fs"
import { baseUrl, Movies, User } from "../support/movies.js"

const params = Schema.Struct({ id: Schema.String })
const page = Endpoint.get("/page/:id", { params, success: Decoder.text })
const save = Endpoint.put("/page/:id", { params })

export const index = "http-cache/Movies/index"
export const ids = (count, from = 0) => Array.from({ length: count }, (_, n) => from + n)
export const quiet = Effect.provide(Logger.remove(Logger.defaultLogger))

export const fixture = (name): Array<[string, string]> =>
  Object.entries(JSON.parse(readFileSync(new URL(`../fixtures/${name}.json`, import.meta.url), "utf8")))

/** The body of a page is "page <id>", and a "+" for each write to it. */
export const origin = () => {
  const writes = new Map()
  const bodyOf = (id) => `page ${id}${"+".repeat(writes.get(String(id)) ?? 0)}`
  const routes = [
    Stub.on(page, ({ params }) => Stub.raw(bodyOf(params.id), { headers: { "cache-control": "max-age=3600" } })),
    Stub.on(save, ({ params }) => (writes.set(params.id, (writes.get(params.id) ?? 0) + 1), Stub.status(204)))
  ]
  const start = (storage, { user, ...cache }: HttpCache.PersistedOptions & { user?: string } = {}) =>
    Effect.gen(function* () {
      const auth = user === undefined ? {} : { auth: Auth.session(User) }
      const context = yield* Movies.layer({
        baseUrl,
        retry: false,
        middleware: [HttpCache.persisted(cache)],
        ...auth
      }).pipe(
        Layer.provideMerge(User.layer({ refresh: () => Effect.never })),
        Layer.provide([storage, Stub.layer(routes)]),
        Layer.build
      )
      if (user !== undefined)
        yield* Effect.provide(User.signIn({ accessToken: `token-${user}` }, { identity: user }), context)
      const client = Context.get(context, Movies)
      const get = (id) =>
        Effect.map(client.response(page, { params: { id: String(id) } }), ({ cache, value }) => `${cache} ${value}`)
      const put = (id) => client.call(save, { params: { id: String(id) } })
      return {
        get,
        put,
        /** A write waits for all that came before it, so the entries are in the store after this. */
        getAll: (all) =>
          Effect.tap(Effect.forEach(all, get, { concurrency: 100 }), (results) =>
            results.some((result) => result.startsWith("miss")) ? put("unread") : Effect.void
          ),
        putAll: (all) => Effect.forEach(all, put, { concurrency: 100 }),
        signOut: Effect.provide(User.signOut, context)
      }
    })
  return { start, bodyOf, expected: (outcome, all) => all.map((id) => `${outcome} ${bodyOf(id)}`) }
}

/** The store, with each of its operations passed through `around`. */
export const intercepted = (layer, around) =>
  Layer.map(layer, (context: Context.Context<KeyValueStore.KeyValueStore>) => {
    const store = Context.get(context, KeyValueStore.KeyValueStore)
    const through = (method) => (key, value) =>
      Effect.suspend(() => around(store[method](key, value), method, key, value))
    const methods = { get: through("get"), set: through("set"), remove: through("remove") }
    return Context.add(context, KeyValueStore.KeyValueStore, { ...store, ...methods } as typeof store)
  })

/** A store that takes `steps` changes and then none, as if its process had died. */
export const dyingAfter = (layer, steps) => {
  let left = steps
  return {
    died: () => left < 0,
    layer: intercepted(layer, (step, method) => (method === "get" || left-- > 0 ? step : Effect.fail({ _tag: "Dead" })))
  }
}

/** The sizes of the entries in a store, as `maxBytes` counts them. */
export const storedEntries = (data: Map<string, string>): Array<number> =>
  [...data].flatMap(([key, text]) => {
    if (key.endsWith("/body")) return [text.length + (data.get(key.replace(/body$/, "head"))?.length ?? 0)]
    if (!key.endsWith("/head")) return []
    return text.split("\n").flatMap((line) => (line.includes("\t") ? [line.length - 1] : []))
  })
