import { readFileSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { contract } from "../storage/contract.js"
import { eventually, useBrowser, waiting } from "./harness.js"

declare const app
declare let store, lock, state

const world = useBrowser()

/** A tab with the Layer's services as the globals `store` and `lock`. */
const tab = async (options?) => {
  const page = await world.tab()
  await page.evaluate(async (given) => void Object.assign(globalThis, await app.open(given), { state: {} }), options)
  return page
}
const get = (page, key) => page.evaluate((given) => app.run(store.get(given)), key)
const set = (page, key, value) => page.evaluate((given) => app.run(store.set(...given)), [key, value])
const hold = (page) =>
  page.evaluate(
    () =>
      new Promise((held) =>
        app.run(
          lock.withLock(
            "name",
            app.Effect.async(() => void held(undefined))
          )
        )
      )
  )
const take = (page) => page.evaluate(() => app.run(lock.withLock("name", app.Effect.succeed("free"))))

describe("the storage contract", () => {
  it("holds in a page", async () => {
    const page = await world.tab()
    for (const [index, { name }] of contract.entries()) {
      const failure = await page.evaluate((given) => app.runCase(given).catch(String), index)
      expect.soft(failure, name).toBeUndefined()
    }
  })

  it("holds in a worker", async () => {
    const page = await world.tab()
    const started = page.waitForEvent("worker")
    await page.evaluate(
      () =>
        new Promise((resolve) => {
          const source = `importScripts("${location.origin}/app.js"); postMessage("ready")`
          const worker = new Worker(URL.createObjectURL(new Blob([source])))
          Object.assign(globalThis, { worker }).worker.addEventListener("message", () => resolve(undefined))
        })
    )
    const worker = await started
    for (const [index, { name }] of contract.entries()) {
      const failure = await worker.evaluate((given) => app.runCase(given).catch(String), index)
      expect.soft(failure, name).toBeUndefined()
    }
  })
})

describe("across tabs", () => {
  it("a read under the lock is never stale, and modify needs no lock", async () => {
    const tabs = [await tab(), await tab(), await tab()]
    for (const key of ["locked", "modified"]) await set(tabs[0], key, "0")
    const count = (page) =>
      page.evaluate(async () => {
        const add = app.Effect.flatMap(store.get("locked"), ({ value }) => store.set("locked", `${+value + 1}`))
        await app.run(app.Effect.repeatN(lock.withLock("name", add), 49))
        await app.run(
          app.Effect.repeatN(
            store.modify("modified", (value) => `${+value + 1}`),
            49
          )
        )
      })
    await Promise.all(tabs.map(count))
    expect([await get(tabs[0], "locked"), await get(tabs[0], "modified")]).toEqual(["150", "150"])
  })

  it("the lock of a tab that closes goes to the next", async () => {
    const [holder, waiter] = [await tab(), await tab()]
    await hold(holder)
    const taken = take(waiter)
    await eventually(() => waiting(waiter)).toBe(1)
    await holder.close()
    expect(await taken).toBe("free")
  })

  it("databases of different names share neither values nor locks", async () => {
    const [one, two] = [await tab(), await tab({ database: "other" })]
    await set(one, "key", "value")
    await hold(one)
    expect([await get(two, "key"), await take(two)]).toEqual([null, "free"])
  })

  it("a holder whose lock is taken over goes on, but cannot write", async () => {
    const result = await (
      await tab()
    ).evaluate(() => {
      const takeOver = app.Effect.promise(async () => {
        const { held } = await navigator.locks.query()
        await navigator.locks.request(held![0]!.name!, { steal: true }, () => navigator.locks.query())
      })
      return app.run(lock.withLock("name", app.Effect.zipRight(takeOver, store.set("key", "late"))))
    })
    expect(result).toMatchObject({ _tag: "SystemError", reason: "Busy" })
  })

  it("watchers are told when the page wakes, since it may have missed a change", async () => {
    const counts = await (
      await tab()
    ).evaluate(() => {
      let notices = 0
      const wake = () =>
        [
          () => dispatchEvent(new PageTransitionEvent("pageshow", { persisted: false })),
          () => dispatchEvent(new PageTransitionEvent("pageshow", { persisted: true })),
          () => document.dispatchEvent(new Event("resume")),
          () => document.dispatchEvent(new Event("visibilitychange"))
        ].map((fire) => (fire(), notices))
      return app.run(
        app.Effect.scoped(
          app.Effect.map(
            lock.watch("key", () => notices++),
            wake
          )
        )
      )
    })
    expect(counts).toEqual([0, 1, 2, 3])
  })
})

describe("the database", () => {
  const fixture = JSON.parse(readFileSync(new URL("../fixtures/browser-database-v1.json", import.meta.url), "utf8"))

  it("of layout 1, written with plain IndexedDB, opens", async () => {
    const read = await (
      await tab()
    ).evaluate(async ({ bytes, name, objectStore, texts, version }) => {
      const request = indexedDB.open(name, version)
      request.onupgradeneeded = () => {
        const values = request.result.createObjectStore(objectStore)
        values.put(texts["a/text"], "a/text")
        values.put(new Uint8Array(bytes["b/bytes"]), "b/bytes")
      }
      ;(await app.settled(request)).close()
      return [await app.run(store.get("a/text")), [...(await app.run(store.getUint8Array("b/bytes")))]]
    }, fixture)
    expect(read).toEqual(["é🎬", [0, 1, 255]])
  })

  it("is written in layout 1, with strict durability, and without the bytes around a view", async () => {
    const written = await (
      await tab()
    ).evaluate(async () => {
      const durability = new Set()
      const { put } = IDBObjectStore.prototype
      IDBObjectStore.prototype.put = function (...given) {
        durability.add(this.transaction.durability)
        return put.apply(this, given)
      }
      await app.run(store.set("a/text", "é🎬"))
      await app.run(store.set("b/bytes", Uint8Array.of(9, 0, 1, 255, 9).subarray(1, 4)))
      const [{ name, version }] = await indexedDB.databases()
      const database = await app.settled(indexedDB.open(name!))
      const objectStore = [...database.objectStoreNames].join()
      const raw = (key) => app.settled(database.transaction(objectStore).objectStore(objectStore).get(key))
      const texts = { "a/text": await raw("a/text") }
      const bytes = { "b/bytes": [...new Uint8Array((await raw("b/bytes")).buffer)] }
      return { name, version, objectStore, texts, bytes, durability: [...durability] }
    })
    expect(written).toEqual({ ...fixture, durability: ["strict"] })
  })

  it("can be deleted by another tab, and is then made again", async () => {
    const [one, two] = [await tab(), await world.tab()]
    await set(one, "key", "old")
    await two.evaluate(() => app.settled(indexedDB.deleteDatabase("effect-networking")))
    expect([await get(one, "key"), await set(one, "key", "new"), await get(one, "key")]).toEqual([
      null,
      undefined,
      "new"
    ])
  })

  it("is opened again after the user clears the site's data", async () => {
    const page = await tab()
    await set(page, "key", "old")
    const tools = await world.context.newCDPSession(page)
    await tools.send("Storage.clearDataForOrigin", { origin: world.url, storageTypes: "indexeddb" })
    await eventually(() => get(page, "key")).toBe(null)
    await set(page, "key", "new")
    expect(await get(page, "key")).toBe("new")
  })

  it("is opened again when its connection was closed without an event", async () => {
    const page = await tab()
    await page.evaluate(() => {
      const { transaction } = IDBDatabase.prototype
      IDBDatabase.prototype.transaction = function (...given) {
        state.connection = this
        return transaction.apply(this, given)
      }
    })
    await set(page, "key", "kept")
    await page.evaluate(() => state.connection.close())
    expect(await get(page, "key")).toBe("kept")
  })

  it("of a newer layout is a clear error, and its upgrade is not blocked", async () => {
    const [old, newer] = [await tab(), await world.tab()]
    await set(old, "key", "kept")
    await newer.evaluate(async () => (await app.settled(indexedDB.open("effect-networking", 2))).close())
    const error = { _tag: "SystemError", reason: "InvalidData", message: expect.stringContaining("newer layout") }
    expect([await get(old, "key"), await set(old, "key", "lost")]).toEqual([error, error])
  })

  it("of someone else is a clear error", async () => {
    const page = await tab()
    await page.evaluate(async () => (await app.settled(indexedDB.open("effect-networking", 1))).close())
    expect(await get(page, "key")).toMatchObject({ reason: "InvalidData" })
  })
})

describe("faults", () => {
  it("a write over the quota is a typed error, and leaves the old value", async () => {
    const page = await tab()
    const tools = await world.context.newCDPSession(page)
    await tools.send("Storage.overrideQuotaForOrigin", { origin: world.url, quotaSize: 500_000 })
    await set(page, "key", "old")
    const error = await page.evaluate(() =>
      app.run(
        store.set(
          "key",
          new Uint8Array(3_000_000).map(() => Math.random() * 256)
        )
      )
    )
    expect(error).toMatchObject({ reason: "WriteZero", message: expect.stringContaining("quota") })
    expect(await get(page, "key")).toBe("old")
  })

  it("a write that is interrupted while it waits never lands", async () => {
    const page = await tab()
    await set(page, "key", "old")
    await page.evaluate(async () => {
      const database = await app.settled(indexedDB.open("effect-networking"))
      const values = database.transaction("values", "readwrite").objectStore("values")
      let busy = true
      const occupy = () => busy && (values.count().onsuccess = occupy)
      occupy()
      await app.run(app.Effect.timeoutOption(store.set("key", "late"), 20))
      busy = false
    })
    expect(await get(page, "key")).toBe("old")
  })

  it("a key or value of the wrong type is a BadArgument, and stores nothing", async () => {
    const page = await tab()
    await set(page, "key", "old")
    const errors = await page.evaluate(() =>
      Promise.all(
        [
          store.get(undefined),
          store.has(null),
          store.remove(1),
          store.set("key", {}),
          store.modify("key", () => 1)
        ].map(app.run)
      )
    )
    expect(errors.map((error) => error._tag)).toEqual(Array(5).fill("BadArgument"))
    expect(await get(page, "key")).toBe("old")
  })

  it("a store whose Layer has closed fails", async () => {
    const error = await (
      await world.tab()
    ).evaluate(() =>
      app.run(app.Effect.flatMap(app.Effect.scoped(app.storage()), ({ store }) => store.set("key", "value")))
    )
    expect(error).toMatchObject({ reason: "BadResource" })
  })

  it("in a sandboxed frame the store and the lock are denied", async () => {
    const page = await world.tab()
    await page.setContent(`<iframe sandbox="allow-scripts" src="${world.url}"></iframe>`)
    const errors = await page.frames()[1]!.evaluate(async () => {
      const { lock, store } = await app.open()
      return [await app.run(store.get("key")), await app.run(lock.withLock("name", app.Effect.void))]
    })
    expect(errors).toMatchObject([{ reason: "PermissionDenied" }, { reason: "PermissionDenied" }])
  })

  it("in an insecure context the Layer fails, and says what it needs", async () => {
    const page = await world.context.newPage()
    await page.addScriptTag({ content: world.script })
    expect(await page.evaluate(() => isSecureContext)).toBe(false)
    expect(await page.evaluate(() => app.run(app.Effect.scoped(app.storage())))).toMatchObject({
      _tag: "SystemError",
      reason: "NotFound",
      message: expect.stringMatching(/lacks Web Locks.*secure context/)
    })
  })
})
