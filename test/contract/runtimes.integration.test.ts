// The whole contract on Bun, Deno, Chromium and Firefox. The tests themselves run there: see remote/.
import { Effect, Exit, Scope } from "effect"
import { afterAll, beforeAll, describe, it } from "vitest"
import { impossible } from "./remote/differences.js"
import { guests } from "./remote/runtimes.js"
import { topics } from "./topics.js"

const names = []
for (const declare of Object.values(topics)) declare((name) => names.push(name))

describe.each([
  ["Bun", ["FetchTransport.layer"]],
  ["Deno", ["FetchTransport.layer"]],
  ["Chromium", ["FetchTransport.layer", "BrowserTransport.layer"]],
  ["Firefox", ["FetchTransport.layer", "BrowserTransport.layer"]]
])("on %s", (runtime, transports) => {
  const scope = Effect.runSync(Scope.make())
  let guest
  beforeAll(async () => void (guest = await Effect.runPromise(Scope.extend(guests[runtime], scope))), 300_000)
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))

  describe.each(transports)("%s", (transport) => {
    for (const name of names.filter((name) => !impossible[runtime].some((pattern) => pattern.test(name)))) {
      it(
        name,
        ({ signal }) => {
          signal.addEventListener("abort", () => guest("interrupt"))
          return guest("run", transport, name)
        },
        8000
      )
    }
  })
})
