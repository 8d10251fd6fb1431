// Runs http-cache-tests against a client with HttpCache. `--persisted` puts the cache in a KeyValueStore.
//
// These required tests fail:
// - stale-close-must-revalidate, -proxy-revalidate, -no-cache and -s-maxage=2 depend on serving a stale response without
//   `stale-if-error` when a connection closes.
// - headers-store-Set-Cookie, 304-etag-update-response-Set-Cookie, and both for Set-Cookie2: cookies are never stored.
// - 304-etag-update-response-ETag: a 304 with another tag is about another body, so the cache asks again.
// - age-parse-prefix: an `Age` that is not one number makes a response stale.
// - invalidate-M-SEARCH and invalidate-M-SEARCH-cl: no endpoint can have that method.
//
// These optimal tests fail:
// - The five partial-store-partial tests: a 206 is not stored.
// - invalidate-POST-failed, -PUT-failed and -DELETE-failed: a write that got a 500 may have been applied.
// - invalidate-M-SEARCH-failed: no endpoint can have that method.
// - method-POST: the answer to a POST is not stored.
// - vary-normalise-lang-order: servers read the order of languages as a preference.
// - other-cookie: calls that set different `Cookie` headers share nothing.
import { FetchHttpClient, KeyValueStore } from "@effect/platform"
import { Effect, Layer, ManagedRuntime } from "effect"
import { ApiClient, Body, Decoder, Endpoint, HttpCache, Lock } from "effect-networking"
import { type Answer, type Init, runSuite, startServer } from "./suite.js"

const least = { required: 125, optimal: 55 }

class Origin extends ApiClient.Tag("Origin")<Origin>() {}

const server = await startServer()
const cache = process.argv.includes("--persisted") ? HttpCache.persisted() : HttpCache.memory()
const runtime = ManagedRuntime.make(
  // The suite counts a retry as a failure.
  Origin.layer({ baseUrl: server.url, retry: false, middleware: [cache] }).pipe(
    Layer.provide([FetchHttpClient.layer, KeyValueStore.layerMemory, Lock.layerMemory])
  )
)

const call = (url: string, { body = "", headers = [], method = "GET", redirect }: Init) => {
  const statuses = Array.from({ length: 400 }, (_, index) => 200 + index)
  const successStatuses = statuses.filter(
    (status) => redirect === "manual" || ![301, 302, 303, 307, 308].includes(status)
  )
  const shape = { success: Decoder.text, successStatuses }
  const options = {
    url,
    headers: Object.fromEntries(new Headers(headers.map(([name, value]): [string, string] => [name, value])))
  }
  const name = method.toLowerCase()
  if (name === "get" || name === "head") return Origin.response(Endpoint[name]("", shape), {}, options)
  if (name === "post" || name === "put" || name === "delete") {
    return Origin.response(Endpoint[name]("", { ...shape, body: Body.text }), { body }, options)
  }
  throw new Error(`no endpoint can have the method ${method}`)
}

const fetch = async (url: string, init: Init = {}): Promise<Answer> => {
  const outcome = await runtime.runPromise(
    call(url, init).pipe(
      HttpCache.withMode(init.cache ?? "default"),
      // The suite answers 999 where it misses a conditional request.
      Effect.catchTag("ApiError", ({ headers, status, text }) => Effect.succeed({ status, headers, value: text }))
    )
  )
  return { status: outcome.status, headers: new Headers(outcome.headers), text: async () => outcome.value }
}

const tests = await runSuite(fetch, server.url)
await runtime.dispose()
server.close()

for (const [kind, needed] of Object.entries(least)) {
  const all = tests.filter((test) => (test.kind ?? "required") === kind)
  const failed = all.filter((test) => test.failure !== undefined)
  const passed = all.length - failed.length
  console.log(`${kind}: ${passed} of ${all.length} pass (at least ${needed} must)`)
  for (const { failure, id } of failed) console.log(`  ${id}: ${failure}`)
  if (passed < needed) process.exitCode = 1
}
