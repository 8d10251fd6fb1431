import { Effect, Exit, Scope } from "effect"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { makeHandler } from "../../examples/react/server.js"
import { listen } from "../adapter/harness.js"
import { launch } from "../support/browser.js"

describe("the React example, in Chromium", () => {
  const suite = Effect.runSync(Scope.make())
  let browser, handler
  beforeAll(async () => {
    handler = await makeHandler(0)
    browser = await Effect.runPromise(Scope.extend(launch, suite))
  })
  afterAll(() => Effect.runPromise(Scope.close(suite, Exit.void)))

  /** `special` answers some URLs in place of the example's server. */
  const open = async (special = {}) => {
    const server = await listen((request, response) => (special[request.url] ?? handler)(request, response))
    const page = await browser.newPage()
    const thrown = []
    page.on("pageerror", (error) => thrown.push(error))
    onTestFinished(() => page.close().then(() => expect(thrown).toEqual([])))
    await page.goto(server.url)
    const choose = (name) => page.getByRole("button", { name }).click()
    const sent = (id) => server.requests.filter(({ url }) => url === `/api/films/${id}`).length
    return { server, page, choose, sent }
  }

  it("retries in one layer, and shows each typed error", async () => {
    const { choose, page, sent } = await open({ "/api/films/1": (_, response) => response.destroy() })
    await choose("Second Time Lucky")
    await page.getByRole("heading", { name: "Second Time Lucky" }).waitFor()
    for (const [title, message] of [
      ["The Long Outage", "The server answered 503."],
      ["Gone from the Archive", "This film is not in the archive."],
      ["The Missing Plot", "wrong field: plot."],
      ["Marmalade", "The server cannot be reached."]
    ]) {
      await choose(title)
      await page.getByRole("alert").getByText(message).waitFor()
    }
    expect([2, 3, 4, 5].map(sent)).toEqual([2, 3, 1, 1])
  })

  it("aborts a search that typing has overtaken, and shows no error for it", async () => {
    const { page, server } = await open({ "/api/films?q=m": () => {} })
    await page.getByLabel("Search films").fill("m")
    await server.until(() => server.requests.some(({ url }) => url.endsWith("q=m")))
    await page.getByLabel("Search films").fill("marm")
    await expect
      .poll(() => page.getByRole("listitem").allTextContents(), { timeout: 30_000 })
      .toEqual(["Marmalade in Low Orbit 2019"])
    await server.until(() => server.counts.pending === 0)
    expect(await page.getByRole("alert").count()).toBe(0)
  })
})
