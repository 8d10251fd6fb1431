import { resolve } from "node:path"
import { type ClientName, clients } from "../measured/clients/index.js"
import type { Round, Turn } from "../measured/cpu.js"
import { bodyOf, inFlight } from "../measured/workload.js"
import { type Ask, start, startServer } from "../processes.js"
import { format, median, percentile, table, verdict } from "../report.js"
import type { Section } from "../section.js"

interface Targets {
  /** How many times our CPU the best peer must use. */
  readonly peer: number
  readonly peerAim?: number
  /** How many times the CPU of `undici.request` we aim to stay within. */
  readonly floorAim?: number
}

const targets: Record<number, Targets> = {
  1: { peer: 1.5, peerAim: 3 },
  20: { peer: 1.25, peerAim: 2.5 },
  1000: { peer: 1, floorAim: 1.25 }
}
const fetchOverhead = 1.15

const compare = (count: number, micros: ReadonlyMap<ClientName, number>): Array<Record<string, string>> => {
  const row = (over: ClientName | undefined, under: ClientName, sign: "≥" | "≤", must?: number, aim?: number) => {
    if (over === undefined || !micros.has(over) || !micros.has(under)) return []
    const ratio = micros.get(over)! / micros.get(under)!
    const judge = (bound?: number) =>
      bound === undefined ? "" : verdict(`${sign} ${bound}`, sign === "≥" ? ratio >= bound : ratio <= bound)
    return [
      { Items: format(count), CPU: `${over} / ${under}`, Ratio: format(ratio, 2), Target: judge(must), Aim: judge(aim) }
    ]
  }
  const [best] = [...micros].filter(([name]) => clients[name].kind === "peer").sort((a, b) => a[1] - b[1])
  const target = targets[count]
  return [
    ...row(best?.[0], "ours", "≥", target?.peer, target?.peerAim),
    ...row("ours", "undici", "≤", undefined, target?.floorAim),
    ...row("ours-fetch", "effect-fetch", "≤", fetchOverhead)
  ]
}

/** Client CPU, throughput and p99 of every client. */
export const cpu: Section = async (folder, { clients: names, profile, rounds, seconds, sizes, warmup }) => {
  const url = await startServer(folder)
  const runners: Array<{ readonly name: ClientName; readonly ask: Ask<Turn, Round> }> = []
  for (const name of names) runners.push({ name, ask: await start(folder, "cpu", [name, url, String(warmup)]) })

  const ratios: Array<Record<string, string>> = []
  for (const count of sizes) {
    for (const { ask } of runners) await ask({ count, seconds })
    const results = runners.map((runner) => ({ ...runner, taken: [] as Array<Round> }))
    for (let round = 0; round < rounds; round++) {
      // Each round starts with another client, so that none is always first.
      for (let turn = 0; turn < results.length; turn++) {
        const { ask, taken } = results[(round + turn) % results.length]!
        taken.push(await ask({ count, seconds }))
      }
    }

    const micros = new Map<ClientName, number>()
    const rows = results.map(({ name, taken }) => {
      const each = taken.map((round) => round.cpuMicros)
      micros.set(name, median(each))
      return {
        Client: clients[name].label,
        "CPU µs": format(median(each)),
        Range: `${format(Math.min(...each))}–${format(Math.max(...each))}`,
        "Requests/s": format(median(taken.map((round) => round.perSecond))),
        "p99 ms": format(
          percentile(
            taken.flatMap((round) => round.latencies),
            0.99
          ),
          1
        )
      }
    })
    const response = `${format(count)} ${count === 1 ? "item" : "items"} (${format(bodyOf(count).length)} B)`
    table(`${response}, ${inFlight} in flight, median of ${rounds} rounds of ${seconds} s`, rows)
    ratios.push(...compare(count, micros))

    for (const { ask, name } of runners.filter(({ name }) => profile && clients[name].kind === "ours")) {
      const file = resolve(`${name}-${count}.cpuprofile`)
      await ask({ count, seconds: 3, profile: file })
      console.error(`Wrote ${file}\n`)
    }
  }
  table("Against the best validating peer, the floor and the stock fetch client", ratios)
}
