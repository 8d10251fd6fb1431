import { Effect } from "effect"
import { expect, it } from "vitest"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { json, reply, serve } from "../support/server.js"
import { eventually, waiting } from "./harness.js"

declare const app, client

it("three tabs make one refresh, with an HttpOnly cookie and an XSRF header on another origin", () =>
  Effect.gen(function* () {
    const site = yield* servePage(yield* bundle(new URL("cookieLoginPage.ts", import.meta.url)))
    // Each refresh replaces all three tokens.
    const state = { issued: 0, valid: 0, refreshes: 0, answer: () => {} }
    const issue = (request, response) => {
      const n = (state.valid = ++state.issued)
      const cookies = [`refresh=r${n}; HttpOnly; Secure; Path=/refresh`, `XSRF-TOKEN=x${n}%3D; Path=/`]
      json({ accessToken: `a${n}`, expiresInSeconds: 3600 }, 200, { "set-cookie": cookies })(request, response)
    }
    const api = yield* serve((request, response) => {
      const { headers, method, url } = request
      response.setHeader("access-control-allow-origin", site.url)
      response.setHeader("access-control-allow-credentials", "true")
      response.setHeader("access-control-allow-headers", "authorization, x-xsrf-token")
      if (method === "OPTIONS") return reply(204)(request, response)
      if (url === "/login") return issue(request, response)
      if (url === "/write" && headers.authorization !== `Bearer a${state.valid}`) return reply(401)(request, response)
      if (headers["x-xsrf-token"] !== `x${state.issued}=`) return reply(403)(request, response)
      if (url === "/write") return reply(200, "written")(request, response)
      state.refreshes++
      if (!headers.cookie?.includes(`refresh=r${state.issued}`)) return reply(401)(request, response)
      state.answer = () => issue(request, response)
    })
    const browser = yield* launch
    const context = yield* Effect.promise(() => browser.newContext())
    const tabs = yield* Effect.replicateEffect(openPage(context, site.url), 3)

    yield* Effect.promise(async () => {
      for (const tab of tabs) await tab.evaluate((url) => void (globalThis.client = app.start(url)), api.url)
      const writeInAll = () => Promise.all(tabs.map((tab) => tab.evaluate(() => client.write())))
      await tabs[0].evaluate(() => client.logIn())
      expect(await writeInAll()).toEqual(Array(3).fill("written"))
      expect(await tabs[0].evaluate(() => document.cookie)).toBe("XSRF-TOKEN=x1%3D")
      for (const expiry of [1, 2, 3]) {
        state.valid = 0
        const writes = writeInAll()
        await eventually(async () => [state.refreshes, await waiting(tabs[0])]).toEqual([expiry, 2])
        state.answer()
        expect([await writes, state.refreshes]).toEqual([Array(3).fill("written"), expiry])
      }
      await context.clearCookies({ name: "refresh" })
      state.valid = 0
      for (const result of await writeInAll()) expect(result).toMatch(/RefreshRefused|SignedOut/)
      expect(state.refreshes).toBe(4)
    })
  }).pipe(Effect.scoped, Effect.runPromise))
