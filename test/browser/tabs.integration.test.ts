import { beforeEach, expect, it } from "vitest"
import { type OidcProvider, oidcProvider } from "../support/oidc.js"
import { eventually, useBrowser, waiting } from "./harness.js"

declare const app

const world = useBrowser()
let oidc: OidcProvider
beforeEach(async () => void (oidc = await world.run(oidcProvider())))

const start = (page) => page.evaluate((issuer) => app.start(issuer), oidc.issuer)
const tab = async () => {
  const page = await world.tab()
  await start(page)
  return page
}
const signIn = async (page, name) =>
  page.evaluate(([tokens, identity]) => app.signIn(tokens, identity), [await world.run(oidc.mint(name)), name])
const whoAmI = (page) => page.evaluate(() => app.whoAmI())
const changes = (page) => page.evaluate(() => app.changes)

it("three tabs make one refresh for each expiry, and none is signed out", async () => {
  const first = await tab()
  await signIn(first, "user-1")
  const tabs = [first, await tab(), await tab()]
  const anHourPasses = (page) =>
    page.evaluate(() => {
      const { now } = Date
      Date.now = () => now() + 3_600_000
    })
  for (let expiry = 1; expiry <= 6; expiry++) {
    await world.run(oidc.expireAccessTokens)
    // The tabs learn of odd expiries from a 401, and of even ones from their clocks.
    if (expiry % 2 === 0) await Promise.all(tabs.map(anHourPasses))
    const reply = await world.run(oidc.hold("after"))
    const calls = Promise.all(tabs.flatMap((page) => [whoAmI(page), whoAmI(page), whoAmI(page)]))
    await eventually(() => waiting(first)).toBe(2)
    await world.run(reply.release)
    expect(await calls).toEqual(Array(9).fill("user-1"))
    expect(oidc.tokenStatuses()).toEqual(Array(expiry).fill(200))
  }
  for (const page of tabs) {
    const seen = await changes(page)
    expect(seen.slice(seen.indexOf("SignedIn user-1") + 1)).toEqual(Array(6).fill("Refreshed user-1"))
  }
})

it("a sign-in and a sign-out reach the other tabs without a call", async () => {
  const tabs = [await tab(), await tab(), await tab()]
  const expected = ["SignedOut NotSignedIn"]
  const allSee = async (change) => {
    expected.push(change)
    for (const page of tabs) await eventually(() => changes(page)).toEqual(expected)
  }
  await signIn(tabs[0], "user-1")
  await allSee("SignedIn user-1")
  expect(await whoAmI(tabs[2])).toBe("user-1")
  await tabs[1]!.evaluate(() => app.signOut())
  await allSee("SignedOut SignOut")
  expect(await whoAmI(tabs[0])).toBe("SignedOut")
  await signIn(tabs[2], "user-2")
  await allSee("SignedIn user-2")
  expect(await whoAmI(tabs[0])).toBe("user-2")
})

it("a reload keeps the session, with its rotated token", async () => {
  const page = await tab()
  await signIn(page, "user-1")
  for (const statuses of [[200], [200, 200]]) {
    await page.reload()
    await start(page)
    expect([await changes(page), await whoAmI(page)]).toEqual([["SignedIn user-1"], "user-1"])
    await world.run(oidc.expireAccessTokens)
    expect([await whoAmI(page), oidc.tokenStatuses()]).toEqual(["user-1", statuses])
  }
})

it("when a tab closes while it holds the lock for a refresh, another refreshes", async () => {
  const holder = await tab()
  await signIn(holder, "user-1")
  const other = await tab()
  await world.run(oidc.expireAccessTokens)
  const request = await world.run(oidc.hold("before"))
  await holder.evaluate(() => void app.whoAmI())
  await world.run(request.arrived)
  await world.run(request.stop)
  const call = whoAmI(other)
  await eventually(() => waiting(other)).toBe(1)
  await holder.close()
  expect([await call, oidc.tokenStatuses()]).toEqual(["user-1", [undefined, 200]])
})
