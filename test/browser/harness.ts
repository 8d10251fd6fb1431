import { Effect, Exit, Scope } from "effect"
import type { Browser, BrowserContext, Page } from "playwright-core"
import { afterAll, afterEach, beforeAll, beforeEach, expect } from "vitest"
import { bundle, launch, servePage } from "../support/browser.js"

/** One Chromium for the file, and empty storage for each test. */
export const useBrowser = () => {
  const scope = Effect.runSync(Scope.make())
  const world = {
    browser: undefined as unknown as Browser,
    context: undefined as unknown as BrowserContext,
    url: "",
    script: "",
    tab: async (): Promise<Page> => {
      const page = await world.context.newPage()
      await page.goto(world.url)
      return page
    },
    /** Runs an effect whose resources last until the file ends. */
    run: <A>(effect: Effect.Effect<A, unknown, Scope.Scope>) => Effect.runPromise(Scope.extend(effect, scope))
  }
  beforeAll(async () => {
    world.script = await world.run(bundle(new URL("page.ts", import.meta.url)))
    world.url = (await world.run(servePage(world.script))).url
    world.browser = await world.run(launch)
  })
  beforeEach(async () => void (world.context = await world.browser.newContext()))
  afterEach(() => world.context.close())
  afterAll(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  return world
}

export const eventually = <A>(read: () => Promise<A>) => expect.poll(read, { timeout: 60_000, interval: 20 })

/** How many of the origin's tabs and workers wait for a lock. */
export const waiting = (page: Page) => page.evaluate(async () => (await navigator.locks.query()).pending!.length)
