import { resolve } from "node:path"
import { type ClientName, clients } from "../measured/clients/index.js"
import type { Round, Turn } from "../measured/cpu.js"
import { inFlight, type WorkName, works } from "../measured/workload.js"
import { type Ask, start, startServer, takeTurns } from "../processes.js"
import { format, median, percentile, table } from "../report.js"
import type { Options, Section } from "../section.js"

interface Runner {
  readonly name: ClientName
  readonly ask: Ask<Turn, Round>
}

/** The CPU of a call in each round, by client. */
type Micros = ReadonlyMap<string, ReadonlyArray<number>>

const measure = async (runners: ReadonlyArray<Runner>, work: WorkName, title: string, options: Options) => {
  const { processes, profile, rounds, seconds } = options
  for (const { ask } of runners) await ask({ work, seconds })
  const answers = await takeTurns(runners, { work, seconds }, rounds)
  const results = [...new Set(runners.map(({ name }) => name))].map((name) => ({
    name,
    taken: answers.filter((_, at) => runners[at]!.name === name).flat()
  }))

  const micros: Micros = new Map(results.map(({ name, taken }) => [name, taken.map((round) => round.cpuMicros)]))
  table(
    `${title}, ${inFlight} in flight, median of ${processes * rounds} rounds of ${seconds} s`,
    results.map(({ name, taken }) => {
      const each = micros.get(name)!
      const latencies = taken.flatMap((round) => round.latencies)
      return {
        Client: clients[name].label,
        "CPU µs": format(median(each)),
        Range: `${format(Math.min(...each))}–${format(Math.max(...each))}`,
        "Requests/s": format(median(taken.map((round) => round.perSecond))),
        "p99 ms": format(percentile(latencies, 0.99), 1)
      }
    })
  )

  for (const { ask, name } of runners.filter(({ name }) => profile && name.startsWith("ours"))) {
    const file = resolve(`${name}-${work}.cpuprofile`)
    await ask({ work, seconds: 3, profile: file })
    console.error(`Wrote ${file}\n`)
  }
  return micros
}

const ratiosOf = (micros: Micros): Record<string, string> => {
  const least = (names: ReadonlyArray<string>): number =>
    Math.min(...names.flatMap((name) => (micros.has(name) ? [median(micros.get(name)!)] : [])))
  const ratio = (over: ReadonlyArray<string>, under: string): string => {
    const value = least(over) / least([under])
    return value > 0 && Number.isFinite(value) ? format(value, 2) : ""
  }
  const popular = ["axios", "ofetch", "ky"]
  return {
    "Best of axios, ofetch, ky / NodeTransport": ratio(popular, "ours"),
    "The same / with middleware": ratio(popular, "ours-middleware"),
    "FetchTransport / ky": ratio(["ours-fetch"], "ky"),
    "NodeTransport / undici": ratio(["ours"], "undici")
  }
}

const compareClients =
  (isHttp2: boolean): Section =>
  async (folder, options) => {
    const url = await startServer(folder, isHttp2)
    const runners: Array<Runner> = []
    const names = options.clients.filter((name) => !isHttp2 || clients[name].http2)
    for (const name of Array.from({ length: options.processes }, () => names).flat()) {
      runners.push({ name, ask: await start(folder, "cpu", [name, url, String(options.warmup)]) })
    }
    const ratios: Array<Record<string, string>> = []
    for (const work of options.works) {
      const title = works[work].label + (isHttp2 ? " over HTTP/2 and TLS" : "")
      ratios.push({ Work: title, ...ratiosOf(await measure(runners, work, title, options)) })
    }
    table("Ratios of CPU", ratios)
  }

/** Client CPU, throughput and p99 of every client, over HTTP/1.1. */
export const cpu: Section = compareClients(false)

/** The same over HTTP/2 and TLS, for the clients that speak it. It needs openssl. */
export const http2: Section = compareClients(true)
