import type { Crowd, Filled, Filling, Timed } from "../../measured/growthCookies.js"
import { type Ask, start } from "../../processes.js"
import { format, median, table, verdict } from "../../report.js"
import type { Section } from "../../section.js"

const rounds = 3

/** Each is compared with ten times as many. One jar holds 180 cookies, so 500 hosts keep it overflowing. */
const fillings = [
  ["identities", 100],
  ["hosts", 50],
  ["cookies", 18]
] as const

const sizeRows = async (ask: Ask<Filling, Filled>): Promise<Array<Record<string, string>>> => {
  const rows = []
  for (const jar of ["make", "persisted"] as const) {
    // The warm-up. A call keeps getting cheaper until V8 has seen about 5,000.
    await ask({ jar, of: "identities", entries: 1000, times: 6, weigh: false })
    for (const [of, few] of fillings) {
      const [small, large]: [Array<Filled>, Array<Filled>] = [[], []]
      for (let round = 0; round < rounds; round++) {
        small.push(await ask({ jar, of, entries: few, times: 10, weigh: false }))
        large.push(await ask({ jar, of, entries: few * 10, times: 1, weigh: false }))
      }
      // Weighing forces garbage collections, so it has a fill of its own, which is not timed.
      const { heap, stored } =
        of === "identities" ? await ask({ jar, of, entries: few * 10, times: 1, weigh: true }) : large[0]!
      const both = (field: keyof Filled) => [small, large].map((taken) => median(taken.map((one) => one[field])))
      const [fillFew, fillMany] = both("toFill") as [number, number]
      rows.push({
        Jar: `CookieJar.${jar}`,
        Entries: `${format(few)} and ${format(few * 10)} ${of}`,
        "CPU to fill, ms": `${format(fillFew / 1000)} and ${format(fillMany / 1000)}`,
        Times: format(fillMany / fillFew, 1),
        Target: verdict("at most 15", fillMany <= 15 * fillFew),
        "CPU of one more change, µs": both("oneChange")
          .map((time) => format(time))
          .join(" and "),
        "Heap, kB": of === "identities" ? format(heap / 1000) : "",
        "Stored, kB": jar === "persisted" ? format(stored / 1000) : ""
      })
    }
  }
  return rows
}

const crowds = [
  [1, "nothing"],
  [1, "the same cookie"],
  [1, "a new value"],
  [200, "nothing"],
  [200, "a new value"]
] as const

const medianCall = (taken: ReadonlyArray<Timed>): number => median(taken.flatMap(({ millis }) => millis))

const crowdRows = async (ask: Ask<Crowd, Timed>): Promise<Array<Record<string, string>>> => {
  for (const persisted of [false, true])
    await ask({ persisted, sets: "a new value", identities: 1, calls: 10, slow: false })
  const rows = []
  for (const [slow, identities, sets] of [true, false].flatMap((slow) =>
    crowds.map((crowd) => [slow, ...crowd] as const)
  )) {
    const [plain, stored]: [Array<Timed>, Array<Timed>] = [[], []]
    for (let round = 0; round < rounds; round++) {
      plain.push(await ask({ persisted: false, sets, identities, calls: 4, slow }))
      stored.push(await ask({ persisted: true, sets, identities, calls: 4, slow }))
    }
    const times = medianCall(stored) / medianCall(plain)
    rows.push({
      "Server answers": slow ? "in 100 ms" : "at once",
      "Each response sets": sets,
      Jars: format(identities),
      "No jar, ms": format(medianCall(plain)),
      "Persisted, ms": format(medianCall(stored)),
      Times: format(times, 1),
      Target: verdict("at most 2", times <= 2),
      "CPU of a call, µs": [plain, stored].map((taken) => format(median(taken.map(({ cpu }) => cpu)))).join(" and ")
    })
  }
  return rows
}

/** The cost of a cookie jar by its size, and by the number of its callers. */
export const cookieGrowth: Section = async (folder) => {
  const url = await (await start<{}, string>(folder, "growthCookiesServer"))({})
  table(
    `A cookie jar with ten times the entries, with the server and the store in memory, median of ${rounds} rounds`,
    await sizeRows(await start(folder, "growthCookies", [url]))
  )
  table(
    `200 callers on a cookie jar in NodeStorage, median time of a call over ${rounds} rounds`,
    await crowdRows(await start(folder, "growthCookies", [url]))
  )
}
