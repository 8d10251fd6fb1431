import { expect, it } from "vitest"
import { useBrowser } from "./harness.js"

declare const app

const world = useBrowser()

it("BrowserStorage tells a lost lock from a missing permission", async () => {
  const page = await world.tab()
  const results = await page.evaluate(async () => {
    const { Effect } = app
    const { lock, store } = await app.open()
    const write = Effect.map(Effect.flip(store.set("key", "value")), (error) => [error.reason, lock.isLost(error)])
    const writeAfter = (step) => app.run(lock.withLock("name", Effect.zipRight(Effect.promise(step), write)))
    const lost = await writeAfter(async () => {
      const { held } = await navigator.locks.query()
      await navigator.locks.request(held![0]!.name!, { steal: true }, () => navigator.locks.query())
    })
    const denied = await writeAfter(async () => {
      IDBDatabase.prototype.transaction = () => {
        throw new DOMException("denied", "SecurityError")
      }
    })
    return { lost, denied }
  })
  expect(results).toEqual({ lost: ["Busy", true], denied: ["PermissionDenied", false] })
})
