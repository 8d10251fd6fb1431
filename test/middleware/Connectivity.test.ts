import { FetchHttpClient, HttpClient, HttpClientError, HttpClientResponse } from "@effect/platform"
import { describe, expect, it, vi } from "@effect/vitest"
import { Chunk, Effect, Fiber, Layer, Stream, TestClock } from "effect"
import { Connectivity, HttpCache } from "effect-networking"
import { BrowserConnectivity } from "effect-networking/browser"
import { Stub } from "effect-networking/testing"
import {
  addMovie,
  baseUrl,
  elapsing,
  fetchMovie,
  getMovie,
  movie,
  Movies,
  sentCount,
  settle,
  stubbed
} from "../support/movies.js"
import { reply, serve } from "../support/server.js"

const { set } = Connectivity
const ok = Stub.ok(movie)
const client =
  (routes, options = {}, others = {}) =>
  (effect) =>
    effect.pipe(
      stubbed(routes, { middleware: [Connectivity.middleware(options)], ...others }),
      Effect.provide(Connectivity.layerManual())
    )
const started = (effect) => Effect.tap(Effect.fork(effect), () => settle)

describe("the state", () => {
  it.effect("comes first, and then each change but no repeat", () =>
    Effect.gen(function* () {
      const seen = yield* started(Stream.runCollect(Stream.take(Connectivity.changes, 3)))
      yield* Effect.forEach([false, true, true, false], set)
      expect(Chunk.toArray(yield* Fiber.join(seen))).toEqual([false, true, false])
    }).pipe(Effect.provide(Connectivity.layerManual({ online: false })))
  )

  it.scoped("keeps a bounded backlog for a stalled listener, which ends in the present state", () =>
    Effect.gen(function* () {
      const [seen, gate] = [[] as Array<boolean>, yield* Effect.makeLatch()]
      yield* started(Stream.runForEach(Connectivity.changes, (online) => (seen.push(online), gate.await)))
      for (let index = 0; index <= 1000; index++) yield* set(index % 2 === 1)
      yield* Effect.zipRight(gate.open, settle)
      expect(seen.length).toBeLessThan(20)
      expect(seen.at(-1)).toBe(false)
    }).pipe(Effect.provide(Connectivity.layerManual()))
  )

  it.scoped("follows a browser's events until the Layer closes", () =>
    Effect.gen(function* () {
      const [navigator, listeners] = [{ onLine: false }, new Map()]
      yield* Effect.addFinalizer(() => Effect.sync(() => vi.unstubAllGlobals()))
      vi.stubGlobal("navigator", navigator)
      vi.stubGlobal("addEventListener", (name, listener) => listeners.set(name, listener))
      vi.stubGlobal("removeEventListener", (name) => listeners.delete(name))
      const seen = yield* Effect.gen(function* () {
        const fiber = yield* started(Stream.runCollect(Stream.take(Connectivity.changes, 3)))
        for (const event of ["online", "offline"]) {
          navigator.onLine = event === "online"
          listeners.get(event)()
        }
        return yield* Fiber.join(fiber)
      }).pipe(Effect.provide(BrowserConnectivity.layer))
      expect([Chunk.toArray(seen), listeners.size]).toEqual([[false, true, false], 0])
    })
  )
})

describe("a client that waits", () => {
  it.effect("sends nothing while offline, and has all its retries afterwards", () =>
    Effect.gen(function* () {
      yield* set(false)
      const call = yield* started(fetchMovie)
      yield* TestClock.adjust("1 hour")
      expect(yield* sentCount).toBe(0)
      yield* set(true)
      expect(yield* elapsing(Fiber.join(call))).toEqual(movie)
    }).pipe(client([Stub.on(getMovie, [Stub.status(503), Stub.status(503), ok])]))
  )

  for (const back of ["before", "after"]) {
    const cut = Stub.hold(Stub.fault())
    it.effect(`spends no retry on a try that a drop cut off, where the connection is back ${back} it fails`, () =>
      Effect.gen(function* () {
        const call = yield* started(fetchMovie)
        yield* Effect.all([cut.arrived, set(false), set(back === "before"), settle, cut.release, settle])
        expect(yield* sentCount).toBe(back === "before" ? 2 : 1)
        yield* set(true)
        expect(yield* Fiber.join(call)).toEqual(movie)
      }).pipe(client([Stub.on(getMovie, [cut, ok])], {}, { retry: { times: 0 } }))
    )
  }

  it.effect("does not resend a POST that may have arrived", () =>
    Effect.gen(function* () {
      const manual = yield* Effect.context<Connectivity.Manual>()
      const cut = () => Effect.as(Effect.provide(set(false), manual), Stub.fault())
      const call = Movies.call(addMovie, { body: movie }).pipe(
        stubbed([Stub.on(addMovie, cut)], { middleware: [Connectivity.middleware()] })
      )
      expect(yield* Effect.flip(call)).toMatchObject({ reason: "Transport", unsent: false })
    }).pipe(Effect.provide(Connectivity.layerManual()))
  )

  it.effect("bounds its waiters, and frees the place of one whose total timeout ends", () =>
    Effect.gen(function* () {
      yield* set(false)
      const first = yield* started(Effect.flip(fetchMovie))
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "Overloaded", unsent: true })
      expect(yield* elapsing(Fiber.join(first))).toMatchObject({ reason: "Timeout" })
      const next = yield* started(fetchMovie)
      yield* set(true)
      expect(yield* Fiber.join(next)).toEqual(movie)
    }).pipe(client([Stub.on(getMovie, ok)], { maxQueue: 1 }, { totalTimeout: "1 minute" }))
  )
})

describe("a client that fails", () => {
  const cut = Stub.hold(Stub.fault())
  it.effect("says Offline at once, and whether the try may have arrived", () =>
    Effect.gen(function* () {
      const call = yield* started(Effect.flip(fetchMovie))
      yield* Effect.all([cut.arrived, set(false), cut.release])
      expect(yield* Fiber.join(call)).toMatchObject({ reason: "Offline", unsent: false })
      expect(yield* Effect.flip(fetchMovie)).toMatchObject({ reason: "Offline", unsent: true })
      expect(yield* sentCount).toBe(1)
    }).pipe(client([Stub.on(getMovie, cut)], { whenOffline: "fail" }))
  )
})

it.effect.each([
  ["wait", "max-age=600"],
  ["fail", "max-age=600"],
  ["fail", "max-age=1, stale-if-error=600"]
] as const)("a cached answer works offline: %s, %s", ([whenOffline, control]) =>
  Effect.gen(function* () {
    yield* Effect.all([fetchMovie, set(false), TestClock.adjust("1 minute")])
    expect([yield* fetchMovie, yield* sentCount]).toEqual([movie, 1])
  }).pipe(
    client(
      [Stub.on(getMovie, Stub.ok(movie, { headers: { "cache-control": control } }))],
      {},
      {
        middleware: [Connectivity.middleware({ whenOffline }), HttpCache.memory()]
      }
    )
  )
)

it.effect("a bad option is named", () =>
  Effect.gen(function* () {
    for (const options of [{ maxQueue: -1 }, { whenOffline: "retry" }]) {
      expect(yield* Effect.flip(client([], options)(Effect.void))).toMatchObject({ path: Object.keys(options) })
    }
    for (const [name, value] of [
      ["url", undefined],
      ["url", "ftp://127.0.0.1"],
      ["interval", 0],
      ["timeout", -1]
    ] as const) {
      const layer = Layer.provide(Connectivity.layerProbe({ url: baseUrl, [name]: value }), Stub.layer([]))
      expect(yield* Effect.flip(Effect.provide(Effect.void, layer))).toMatchObject({ path: [name] })
    }
  })
)

describe("a probe", () => {
  const network = (options = {}) => {
    const net = { state: "up", probes: 0, calls: 0, open: 0, most: 0 }
    const http = HttpClient.make((request) =>
      Effect.suspend(() => {
        net[request.method === "HEAD" ? "probes" : "calls"]++
        if (net.state === "up") return Effect.succeed(HttpClientResponse.fromWeb(request, Response.json(movie)))
        if (net.state === "down") return Effect.fail(new HttpClientError.RequestError({ request, reason: "Transport" }))
        net.most = Math.max(net.most, ++net.open)
        return Effect.onInterrupt(Effect.never, () => Effect.sync(() => net.open--))
      })
    )
    const layer = Movies.layer({ baseUrl, retry: { times: 0 }, middleware: [Connectivity.middleware()] }).pipe(
      Layer.provideMerge(Connectivity.layerProbe({ url: baseUrl, ...options })),
      Layer.provide(Layer.succeed(HttpClient.HttpClient, http))
    )
    return { net, provide: Effect.provide(layer) }
  }

  it.effect("runs every 30 s online and every 5 s offline, until its Layer closes", () =>
    Effect.gen(function* () {
      const { net, provide } = network()
      yield* Effect.gen(function* () {
        const after = (time) =>
          Effect.map(Effect.zipRight(TestClock.adjust(time), Connectivity.online), (on) => [on, net.probes])
        net.state = "down"
        expect([yield* after(29_999), yield* after(1)]).toEqual([
          [true, 1],
          [false, 2]
        ])
        net.state = "up"
        expect([yield* after(4_999), yield* after(1)]).toEqual([
          [false, 2],
          [true, 3]
        ])
      }).pipe(provide)
      yield* TestClock.adjust("1 hour")
      expect(net.probes).toBe(3)
    })
  )

  it.effect("never overlaps another, and takes silence for offline", () => {
    const { net, provide } = network({ interval: 100, offlineInterval: 100 })
    return Effect.gen(function* () {
      net.state = "silent"
      yield* TestClock.adjust("1 minute")
      expect([yield* Connectivity.online, net.most, net.probes]).toEqual([false, 1, 13])
    }).pipe(provide)
  })

  it.effect("is asked once by many failed calls, which then wait", () => {
    const { net, provide } = network()
    return Effect.gen(function* () {
      net.state = "down"
      const calls = yield* started(Effect.all(Array(20).fill(fetchMovie), { concurrency: "unbounded" }))
      expect([yield* Connectivity.online, net.probes]).toEqual([false, 2])
      net.state = "up"
      expect(yield* elapsing(Fiber.join(calls), "5 seconds")).toEqual(Array(20).fill(movie))
    }).pipe(provide)
  })

  it.scopedLive("takes any status of a real server for online, and a dropped socket for offline", () =>
    Effect.gen(function* () {
      let up = true
      const server = yield* serve((request, response) => (up ? reply(503)(request, response) : response.destroy()))
      const probe = Connectivity.layerProbe({
        url: `${server.url}/ping`,
        interval: 5,
        offlineInterval: 5,
        timeout: "1 minute"
      })
      const seen = yield* Connectivity.changes.pipe(
        Stream.tap((online) => Effect.sync(() => (up = !online))),
        Stream.take(3),
        Stream.runCollect,
        Effect.provide(Layer.provide(probe, FetchHttpClient.layer))
      )
      expect(Chunk.toArray(seen)).toEqual([true, false, true])
      expect(server.requests[0]).toMatchObject({ method: "HEAD", url: "/ping" })
      expect(server.requests[0]!.headers).not.toHaveProperty("traceparent")
    })
  )
})
