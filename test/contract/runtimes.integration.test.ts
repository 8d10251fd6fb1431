// The whole contract on Bun, Deno, Chromium and Firefox. The tests themselves run there: see remote/.
import { Effect, Exit, Scope } from "effect"
import { afterAll, beforeAll, describe, it } from "vitest"
import { impossible } from "./remote/differences.js"
import { guests } from "./remote/runtimes.js"
import { topics } from "./topics.js"

const everything = { "FetchTransport.layer": Object.values(topics) }
// BrowserTransport differs from FetchTransport only in how it sends a body.
const inBrowsers = { ...everything, "BrowserTransport.layer": [topics.requests, topics.uploads] }

for (const [runtime, plan] of Object.entries({
  Bun: everything,
  Deno: everything,
  Chromium: inBrowsers,
  Firefox: inBrowsers
})) {
  describe(`on ${runtime}`, () => {
    const scope = Effect.runSync(Scope.make())
    let guest
    beforeAll(async () => void (guest = await Effect.runPromise(Scope.extend(guests[runtime], scope))), 300_000)
    afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

    describe.each(Object.keys(plan))("%s", (transport) => {
      const test = (name) =>
        it.skipIf(impossible[runtime].some((pattern) => pattern.test(name)))(name, ({ signal }) => {
          signal.addEventListener("abort", () => guest("interrupt"))
          return guest("run", transport, name)
        })
      for (const declare of plan[transport]) declare(test)
    })
  })
}
