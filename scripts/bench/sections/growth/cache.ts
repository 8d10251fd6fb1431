import type { Question, Sized } from "../../measured/growthCache.js"
import { start } from "../../processes.js"
import { format, median, table, verdict } from "../../report.js"
import type { Section } from "../../section.js"

const sizes = async (folder: string, url: string, counts: ReadonlyArray<number>): Promise<void> => {
  const ask = await start<Question, Sized>(folder, "growthCache")
  const rows: Array<Record<string, string>> = []
  for (const cache of ["persisted", "memory"] as const) {
    // The warm-up.
    await ask({ kind: "size", url, cache, entries: 2000 })
    let last: { readonly entries: number; readonly fill: number } | undefined
    // Filling takes most of the time, and both caches share the code that would grow.
    for (const entries of cache === "memory" ? counts.slice(0, 2) : counts) {
      const { fill, heapBytes, hit, miss, open, post, storedBytes } = await ask({ kind: "size", url, cache, entries })
      const growth = last && fill / last.fill
      const most = last && (1.5 * entries) / last.entries
      rows.push({
        Cache: cache,
        Entries: format(entries),
        "To fill, ms": format(fill),
        Growth: growth && most ? `${format(growth, 1)}×, ${verdict(`at most ${format(most)}×`, growth <= most)}` : "",
        "Hit, ms": format(hit, 2),
        "Miss that evicts, ms": format(miss, 2),
        "POST, ms": format(post, 2),
        "First call of a process, ms": cache === "persisted" ? format(open) : "",
        "Stored, MB": cache === "persisted" ? format(storedBytes / 1e6, 1) : "",
        "Heap, MB": format(heapBytes / 1e6, 1)
      })
      last = { entries, fill }
    }
  }
  table("The cache by its size: CPU time with bodies of 1 kB and a store in memory (target: flat for a call)", rows)
}

const callers = async (folder: string, url: string, server: string, rounds: number): Promise<void> => {
  const ask = await start<Question, number>(folder, "growthCache")
  // The warm-up.
  for (const cached of [false, true]) await ask({ kind: "callers", url, workload: "mixed", cached })
  const rows: Array<Record<string, string>> = []
  for (const workload of ["misses", "hits", "posts", "mixed"] as const) {
    const [without, cached]: [Array<number>, Array<number>] = [[], []]
    for (let round = 0; round < rounds; round++) {
      without.push(await ask({ kind: "callers", url, workload, cached: false }))
      cached.push(await ask({ kind: "callers", url, workload, cached: true }))
    }
    const ratio = median(cached) / median(without)
    rows.push({
      Calls: workload,
      "No cache, ms": format(median(without)),
      "Persisted, ms": format(median(cached)),
      Ratio: `${format(ratio, 2)}×, ${verdict("at most 2×", ratio <= 2)}`
    })
  }
  table(`200 callers, the cache on disk, a server that answers ${server}: the median time of a call`, rows)
}

/** How the cost of the HTTP cache follows its size, and what it adds to a call under load. */
export const cacheGrowth: Section = async (folder, { counts = [500, 5000, 50_000], rounds }) => {
  const serve = await start<Question, string>(folder, "growthCache")
  const url = await serve({ kind: "serve", delay: 0 })
  await sizes(folder, url, counts)
  await callers(folder, await serve({ kind: "serve", delay: 100 }), "in 100 ms", 1)
  await callers(folder, url, "at once", Math.min(rounds, 2))
}
