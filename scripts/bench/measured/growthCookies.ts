/** What a cookie jar costs as it fills up, and how long calls take when many share a jar on disk. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as KeyValueStore from "@effect/platform/KeyValueStore"
import { ApiClient, Auth, CookieJar, Decoder, Endpoint, Lock } from "effect-networking"
import { NodeStorage, NodeTransport } from "effect-networking/node"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Option from "effect/Option"
import { equal } from "node:assert/strict"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { answer } from "./answer.js"
import { liveHeap } from "./memory.js"

/** Fills a jar with `entries`, one call for each. */
export interface Filling {
  readonly jar: "make" | "persisted"
  readonly of: "identities" | "hosts" | "cookies"
  readonly entries: number
  /** How many new jars are filled, so that a small case takes long enough to measure. */
  readonly times: number
  readonly weigh: boolean
}

/** CPU times are in microseconds. The heap and the store are in bytes, and 0 unless `weigh` is set. */
export interface Filled {
  readonly toFill: number
  readonly oneChange: number
  readonly heap: number
  readonly stored: number
}

/** 200 callers, each of which makes `calls` calls in turn. */
export interface Crowd {
  readonly persisted: boolean
  readonly sets: "nothing" | "the same cookie" | "a new value"
  readonly identities: number
  readonly calls: number
  /** Whether the server takes 100 ms to answer. */
  readonly slow: boolean
}

/** The time of every call, and the mean CPU time of one in microseconds. */
export interface Timed {
  readonly millis: ReadonlyArray<number>
  readonly cpu: number
}

class Api extends ApiClient.Tag("Api")<Api>() {}
class Token extends Context.Tag("Token")<Token, string>() {}
/** Each call gives its own token. */
const noToken = Layer.succeed(Token, "none")
const page = Endpoint.get("/page", { success: Decoder.text })

let serial = 0
const newValue = (): string => String(serial++).padStart(32, "v")

const call = (user: number, line: string | undefined, url?: string) =>
  Effect.provideService(
    Api.call(page, {}, { headers: line === undefined ? {} : { "x-set": line }, ...(url && { url }) }),
    Token,
    `token-of-user-${user}`
  )

const repeat = <E, R>(times: number, each: (at: number) => Effect.Effect<unknown, E, R>) =>
  Effect.loop(0, { while: (at) => at < times, step: (at) => at + 1, body: each, discard: true })

const cpuOf = <E, R>(effect: Effect.Effect<unknown, E, R>) =>
  Effect.suspend(() => {
    const before = process.cpuUsage()
    return Effect.map(effect, () => {
      const { system, user } = process.cpuUsage(before)
      return system + user
    })
  })

/** The same server with no socket, so that any host name can be used. */
const inProcess = Layer.succeed(
  HttpClient.HttpClient,
  HttpClient.make((request) => {
    const { cookie, "x-set": line } = request.headers
    const response = new Response(String(cookie?.split(";").length ?? 0), {
      headers: line ? { "set-cookie": line } : {}
    })
    return Effect.succeed(HttpClientResponse.fromWeb(request, response))
  })
)

/** Keeps its values outside the heap, as a real store does. */
const storeIn = (data: Map<string, Buffer>) =>
  Layer.succeed(
    KeyValueStore.KeyValueStore,
    KeyValueStore.makeStringOnly({
      get: (key) => Effect.sync(() => Option.fromNullable(data.get(key)?.toString())),
      set: (key, value) => Effect.sync(() => void data.set(key, Buffer.from(value))),
      remove: (key) => Effect.sync(() => void data.delete(key)),
      clear: Effect.sync(() => data.clear()),
      size: Effect.sync(() => data.size)
    })
  )

const fill = ({ entries, jar, of, times, weigh }: Filling) => {
  const visit = (at: number, value?: string) =>
    of === "identities"
      ? call(at, value && `sid=${value}`)
      : of === "hosts"
        ? call(0, value && `sid=${value}`, `https://site-${at}.example/page`)
        : call(0, value && `c${at}=${value}`)
  const changes = Math.ceil(120 / times)
  const once = Effect.suspend(() => {
    const data = new Map<string, Buffer>()
    const middleware = [CookieJar[jar]({ maxJars: entries })]
    const client = Api.layer({ baseUrl: "https://api.example", auth: Auth.bearer(Token), middleware })
    return Effect.gen(function* () {
      const before = weigh ? yield* Effect.promise(liveHeap) : 0
      const toFill = yield* cpuOf(repeat(entries, (at) => visit(at, newValue())))
      equal(yield* visit(entries - 1), String(of === "cookies" ? Math.min(entries, 180) : 1))
      const changing = yield* cpuOf(repeat(changes, (at) => visit((at * 7919) % entries, newValue())))
      const stored = [...data.values()].reduce((sum, value) => sum + value.length, 0)
      data.clear()
      const heap = weigh ? (yield* Effect.promise(liveHeap)) - before : 0
      return { toFill, oneChange: changing / changes, heap, stored }
    }).pipe(Effect.provide(Layer.provide(client, [noToken, inProcess, storeIn(data), Lock.layerMemory])))
  })
  return Effect.map(Effect.replicateEffect(once, times), (all): Filled => {
    const mean = (field: keyof Filled): number => all.reduce((sum, one) => sum + one[field], 0) / times
    return { toFill: mean("toFill"), oneChange: mean("oneChange"), heap: mean("heap"), stored: mean("stored") }
  })
}

const crowd = ({ calls, identities, persisted, sets, slow }: Crowd) =>
  Effect.gen(function* () {
    const directory = yield* Effect.acquireRelease(
      Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-networking-cookies-"))),
      (path) => Effect.sync(() => rmSync(path, { recursive: true, force: true }))
    )
    const middleware = persisted ? [CookieJar.persisted()] : []
    const client = Api.layer({
      baseUrl: process.argv[2]! + (slow ? "/slow" : ""),
      auth: Auth.bearer(Token),
      middleware
    })
    const same = `sid=${newValue()}`
    const line = () => (sets === "nothing" ? undefined : sets === "the same cookie" ? same : `sid=${newValue()}`)
    const everyone = <E, R>(each: (user: number) => Effect.Effect<unknown, E, R>) =>
      Effect.all(
        Array.from({ length: 200 }, (_, at) => each(at % identities)),
        { concurrency: "unbounded" }
      )
    const millis: Array<number> = []
    const timed = (user: number) =>
      Effect.suspend(() => {
        const started = performance.now()
        return Effect.map(call(user, line()), (received) => {
          millis.push(performance.now() - started)
          equal(received, persisted ? "1" : "0")
        })
      })
    const cpu = yield* everyone((user) => call(user, same)).pipe(
      Effect.zipRight(cpuOf(everyone((user) => repeat(calls, () => timed(user))))),
      Effect.provide(Layer.provide(client, [noToken, NodeStorage.layer({ directory })]))
    )
    return { millis, cpu: cpu / millis.length }
  })

const transport = ManagedRuntime.make(NodeTransport.layer())

answer((question: Filling | Crowd): Promise<Filled | Timed> =>
  "entries" in question ? Effect.runPromise(fill(question)) : transport.runPromise(Effect.scoped(crowd(question)))
)
