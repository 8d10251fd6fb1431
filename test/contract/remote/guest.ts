// The program that runs in another runtime. It holds the whole contract, and runs each test that the host asks for.
import { Cause, Effect, Fiber } from "effect"
import { FetchTransport } from "effect-networking"
import { BrowserTransport } from "effect-networking/browser"
import { topics } from "../topics.js"
import { connect } from "./support.js"

const transports = { "FetchTransport.layer": FetchTransport.layer(), "BrowserTransport.layer": BrowserTransport.layer }

const tests = new Map()
for (const declare of Object.values(topics)) declare((name, body) => tests.set(name, body))

const unhandled = []
addEventListener("unhandledrejection", (event) => (event.preventDefault(), unhandled.push(event.reason)))
addEventListener("error", (event) => (event.preventDefault(), unhandled.push(event.error)))

let running

connect(globalThis.document?.location.origin ?? process.argv.at(-1), {
  run: async (transport, name) => {
    running = Effect.runFork(Effect.gen(tests.get(name)).pipe(Effect.scoped, Effect.provide(transports[transport])))
    const exit = await Effect.runPromise(running.await)
    if (exit._tag === "Failure") {
      const { actual } = Cause.squash(exit.cause) ?? {}
      throw new Error(`${Cause.pretty(exit.cause).slice(0, 1000)}\n${JSON.stringify(actual)?.slice(0, 1000) ?? ""}`)
    }
    if (unhandled.length > 0) throw new Error(`Unhandled: ${unhandled.splice(0).join(", ")}`)
  },
  interrupt: () => void Effect.runFork(Fiber.interrupt(running))
})
