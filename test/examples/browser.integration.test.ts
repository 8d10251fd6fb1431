import { Effect, Exit, Scope } from "effect"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { fileURLToPath } from "node:url"
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest"
import { start } from "../../examples/browser/server/start.js"
import { launch } from "../support/browser.js"

const first = "Marmalade in Low Orbit"
const second = "The Ninth Tide at Platform Zero"
const pixel = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==",
  "base64"
)
const png = (padding = 0) => ({
  name: "a.png",
  mimeType: "image/png",
  buffer: Buffer.concat([pixel, Buffer.alloc(padding)])
})

const eventually = (read) => expect.poll(read, { timeout: 30_000 })
const titles = (page) => page.getByRole("heading", { level: 2 }).allTextContents()
const card = (page, title) => page.locator(".film", { has: page.getByRole("heading", { name: title }) })
const rate = (page, title, stars) =>
  card(page, title)
    .getByRole("button", { name: `${stars} star` })
    .click()
const lit = (page, title) => card(page, title).locator(".lit").count()
const sees = (page, text) => page.getByText(text).first().waitFor()
const scrollDown = (page) => page.evaluate(() => scrollTo(0, document.body.scrollHeight))
const type = (page, text) => page.getByLabel("Search films").fill(text)
const upload = async (page, title, file) => {
  const chooser = page.waitForEvent("filechooser")
  await card(page, title).getByRole("button", { name: "Upload poster" }).click()
  await (await chooser).setFiles(file)
}
const signIn = async (page, user = "demo", password = "popcorn") => {
  await page.getByLabel("User name").fill(user)
  await page.getByLabel("Password").fill(password)
  await page.keyboard.press("Enter")
}

describe("the browser example, in Chromium", () => {
  const suite = Effect.runSync(Scope.make())
  let browser, scope, demo, context, page, problems, applied, searched

  const open = async () => {
    const tab = await context.newPage()
    await tab.goto(demo.appUrl)
    return tab
  }
  const browse = async () => {
    await signIn(page)
    await card(page, first).waitFor()
  }
  const goOffline = async () => {
    await page.evaluate(() => navigator.serviceWorker.ready.then(() => {}))
    await context.setOffline(true)
    await sees(page, "You are offline")
  }
  const settled = (tab) => tab.locator(".banner").waitFor({ state: "hidden" })

  beforeAll(async () => void (browser = await Effect.runPromise(Scope.extend(launch, suite))))
  afterAll(() => Effect.runPromise(Scope.close(suite, Exit.void)))

  beforeEach(async () => {
    scope = Effect.runSync(Scope.make())
    demo = await Effect.runPromise(Scope.extend(start(0), scope))
    applied = vi.spyOn(demo.api.library, "rate").mock.calls
    searched = vi.spyOn(demo.api.library, "search").mock.calls
    problems = []
    context = await browser.newContext({ viewport: { width: 1100, height: 600 } })
    context.on("weberror", (error) => problems.push(error.error().message))
    context.on("console", (message) => {
      // Chromium itself logs each 4xx and each request made offline.
      if (!message.text().startsWith("Failed to load resource") && message.type() !== "verbose")
        problems.push(message.text())
    })
    page = await open()
  })

  afterEach(async () => {
    await context.close()
    await Effect.runPromise(Scope.close(scope, Exit.void))
    expect(problems).toEqual([])
  })

  it("explains a wrong password, and shares a session with reloads and other tabs until one signs out", async () => {
    expect(new URL(demo.apiUrl).origin).not.toBe(new URL(demo.appUrl).origin)
    await signIn(page, "demo", "wrong")
    await sees(page, "That user name and password do not match.")
    const other = await open()
    await browse()
    await card(other, first).waitFor()
    await page.reload()
    await page.getByRole("button", { name: "Sign out" }).click()
    await other.getByLabel("Password").waitFor()
    expect(await titles(other)).toEqual([])
  })

  it("asks for each page only as the user scrolls, and shows every film once", async () => {
    await browse()
    await page.getByRole("img", { name: "Loading" }).waitFor({ state: "hidden" })
    expect(searched).toHaveLength(1)
    for (let shown = 18; shown < 143; shown += 18) {
      await scrollDown(page)
      await eventually(() => titles(page)).toHaveLength(Math.min(shown + 18, 143))
      expect(searched).toHaveLength(shown / 18 + 1)
    }
    await sees(page, "That's the last reel.")
    expect(await titles(page)).toEqual([...demo.api.library.catalog.values()].map((film) => film.title))
  })

  it("spins during a search, and aborts it for a newer one", async () => {
    await browse()
    await page.route(/text=copper/, () => {})
    await type(page, "copper")
    await page.getByRole("img", { name: "Loading" }).waitFor()
    const aborted = page.waitForEvent("requestfailed")
    await type(page, "lanterns mute")
    expect((await aborted).url()).toContain("text=copper")
    await eventually(() => titles(page)).toEqual(["Lanterns on Mute"])
    await page.getByRole("img", { name: "Loading" }).waitFor({ state: "hidden" })
  })

  it("shows markup from the server and from the user as text", async () => {
    const title = "<i>Tilt</i> & Co"
    demo.api.library.catalog.set(999, { id: 999, title, genre: "<i>Drama</i>", year: 2001 })
    await browse()
    await type(page, "<i>tilt</i> &")
    await eventually(() => titles(page)).toEqual([title])
    expect(await page.locator("i").count()).toBe(0)
    await type(page, "zzz")
    await sees(page, "Nothing matches")
  })

  it("goes on from where it was after a search or a page fails", async () => {
    await browse()
    for (const [pattern, act, films] of [
      [/after=18/, () => scrollDown(page), 36],
      [/text=copper/, () => type(page, "copper"), 11]
    ]) {
      const headers = { "access-control-allow-origin": demo.appUrl }
      await page.route(pattern, (route) => route.fulfill({ status: 403, headers, json: { message: "Not now." } }), {
        times: 1
      })
      await act()
      await sees(page, "Films could not be loaded. Not now.")
      await page.getByRole("button", { name: "Try again" }).click()
      await eventually(async () => new Set(await titles(page)).size).toBe(films)
      expect(await titles(page)).toHaveLength(films)
    }
  })

  it("shows an upload's progress, and then the poster", async () => {
    await browse()
    const stored = vi.spyOn(demo.api.library, "setPoster").mock.calls
    const devTools = await context.newCDPSession(page)
    await devTools.send("Network.enable")
    await devTools.send("Network.emulateNetworkConditions", {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput: 1e6
    })
    await page.evaluate(() => {
      const bar = document.querySelector("progress")
      window.shares = []
      new MutationObserver(() => window.shares.push(bar.value)).observe(bar, { attributes: true })
    })
    const file = png(1.5e6)
    await upload(page, first, file)
    await card(page, first).locator("img").waitFor()
    const shares = await page.evaluate(() => window.shares)
    expect(shares.some((share) => share > 0 && share < 1)).toBe(true)
    expect(shares.at(-1)).toBe(1)
    expect(stored.map(([id, bytes]) => [id, bytes.equals(file.buffer)])).toEqual([[1, true]])
  })

  it("says why an upload was not taken", async () => {
    await browse()
    await upload(page, first, { ...png(), buffer: Buffer.from("no image") })
    await sees(page, "Not uploaded. A poster must be a PNG, JPEG or WebP image.")
    await upload(page, first, png(5e6))
    await sees(page, "Not uploaded. That is larger than 5 MB.")
    await goOffline()
    await upload(page, first, png())
    await sees(page, "Not uploaded. You are offline.")
  })

  it("hides a token's expiry behind one refresh for two tabs, and asks to sign in once the session is ended", async () => {
    await browse()
    const other = await open()
    await card(other, first).waitFor()
    const renew = vi.spyOn(demo.api.accounts, "renew")
    demo.api.accounts.expireAccessTokens()
    await Promise.all([type(page, "copper"), type(other, "velvet")])
    for (const tab of [page, other]) await sees(tab, /^11 films/)
    expect(renew).toHaveBeenCalledOnce()

    demo.api.accounts.endSessions()
    await type(page, "paper")
    for (const tab of [page, other]) await sees(tab, "Your session has ended")
  })

  it("keeps offline edits through a reload and in a second tab, and applies each once, in order", async () => {
    await browse()
    const other = await open()
    await card(other, first).waitFor()
    await goOffline()
    await rate(page, first, 2)
    await sees(other, "1 edit")
    await rate(other, second, 5)
    await sees(page, "2 edits")
    await page.reload()
    await sees(page, "2 edits")
    await eventually(() => lit(page, second)).toBe(5)
    await rate(page, first, 4)
    await sees(other, "3 edits")
    expect(applied).toEqual([])

    demo.api.accounts.expireAccessTokens()
    await context.setOffline(false)
    for (const tab of [page, other]) {
      await settled(tab)
      expect([await lit(tab, first), await lit(tab, second)]).toEqual([4, 5])
    }
    expect(applied).toEqual([
      ["demo", 1, 2],
      ["demo", 2, 5],
      ["demo", 1, 4]
    ])
  })

  it("opens offline after its token has run out, with its films, and still takes edits", async () => {
    await browse()
    await goOffline()
    await context.clock.setSystemTime(Date.now() + 3_600_000)
    await page.reload()
    await rate(page, first, 3)
    await sees(page, "1 edit")
    const renew = vi.spyOn(demo.api.accounts, "renew")
    await context.setOffline(false)
    await eventually(() => applied).toEqual([["demo", 1, 3]])
    expect(renew).toHaveBeenCalledOnce()
  })

  it("applies an edit once where its reply is lost", async () => {
    await browse()
    const keys = []
    await page.route(/ratings$/, async (route) => {
      if (keys.push(route.request().headers()["idempotency-key"]) > 1) return route.continue()
      await route.fetch()
      await route.abort()
    })
    const resent = page.waitForResponse((response) => response.url().endsWith("/ratings"))
    await rate(page, first, 3)
    expect((await resent).status()).toBe(204)
    expect(keys).toEqual([keys[0], keys[0]])
    expect(applied).toEqual([["demo", 1, 3]])
  })

  it("shows a refused edit until it is dismissed, and sends the one behind it", async () => {
    await browse()
    await goOffline()
    await rate(page, first, 1)
    await sees(page, "1 edit")
    await rate(page, second, 3)
    await sees(page, "2 edits")
    demo.api.library.catalog.delete(1)
    await context.setOffline(false)
    await sees(page, /Marmalade in Low Orbit.* was not saved\. That film is no longer in the catalog\./)
    await settled(page)
    expect(applied.at(-1)).toEqual(["demo", 2, 3])
    expect([await lit(page, first), await lit(page, second)]).toEqual([0, 3])
    await page.getByRole("button", { name: "Dismiss" }).click()
    await page.getByText("was not saved").waitFor({ state: "hidden" })
  })

  it("keeps a user's queued edit from the next user, and sends it when its owner is back", async () => {
    await browse()
    await goOffline()
    await rate(page, first, 5)
    await sees(page, "1 edit")
    await page.getByRole("button", { name: "Sign out" }).click()
    await page.getByLabel("Password").waitFor()
    await eventually(() => problems).toEqual([expect.stringContaining("A token was not revoked")])
    problems.length = 0
    await context.setOffline(false)
    await signIn(page, "guest")
    await rate(page, second, 1)
    await eventually(() => applied).toEqual([["guest", 2, 1]])
    expect(await lit(page, first)).toBe(0)
    await page.getByRole("button", { name: "Sign out" }).click()
    await signIn(page)
    await eventually(() => applied).toEqual([
      ["guest", 2, 1],
      ["demo", 1, 5]
    ])
    await eventually(() => lit(page, first)).toBe(5)
  })

  it("fits a narrow phone, and repeats an offline search once the connection is back", async () => {
    await page.setViewportSize({ width: 320, height: 640 })
    await browse()
    await goOffline()
    await rate(page, first, 5)
    await sees(page, "1 edit")
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320)
    await type(page, "copper")
    await sees(page, "Films could not be loaded. You are offline.")
    await context.setOffline(false)
    await eventually(() => titles(page)).toHaveLength(11)
  })
})

describe("the browser example's command", () => {
  const run = (PORT) => {
    const cwd = fileURLToPath(new URL("../..", import.meta.url))
    const args = ["--import", "tsx", "examples/browser/server/main.ts"]
    const child = spawn(process.execPath, args, { cwd, env: { ...process.env, PORT } })
    onTestFinished(() => void child.kill())
    return child
  }

  it("prints the app's address, and explains a port that is taken", async () => {
    const [url, port] = /http:\S+:(\d+)/.exec(String(await once(run("0").stdout, "data")))
    expect(await (await fetch(url)).text()).toContain("<title>Late Reel</title>")
    const again = run(port)
    const [output, [code]] = await Promise.all([once(again.stderr, "data"), once(again, "exit")])
    expect([String(output), code]).toEqual([expect.stringMatching(/EADDRINUSE[^]*Set PORT/), 1])
  })
})
