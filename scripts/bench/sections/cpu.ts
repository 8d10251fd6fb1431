import { resolve } from "node:path"
import { type ClientName, clients } from "../measured/clients/index.js"
import type { Round, Turn } from "../measured/cpu.js"
import { inFlight, type WorkName, works } from "../measured/workload.js"
import { start, startServer, stopAll, takeTurns } from "../processes.js"
import { format, median, percentile, table } from "../report.js"
import type { Options, Section } from "../section.js"

/** The rounds of one client on one work. */
interface Taken {
  readonly name: ClientName
  readonly work: WorkName
  readonly rounds: ReadonlyArray<Round>
}

/** The CPU of a call in each round, by client. */
type Micros = ReadonlyMap<string, ReadonlyArray<number>>

/**
 * Measures each client in a new process. Batches run one after another: with all their processes in one queue, each
 * would be idle for so long that the clients on `fetch` take up to three times their usual CPU.
 */
const runBatch = async (folder: string, names: ReadonlyArray<ClientName>, isHttp2: boolean, options: Options) => {
  const { profile, rounds, seconds, warmup } = options
  const url = await startServer(folder, isHttp2)
  const runners = []
  for (const name of names)
    runners.push({ name, ask: await start<Turn, Round>(folder, "cpu", [name, url, String(warmup)]) })
  const taken: Array<Taken> = []
  for (const work of options.works) {
    for (const { ask } of runners) await ask({ work, seconds })
    const answers = await takeTurns(runners, { work, seconds }, rounds)
    taken.push(...names.map((name, at) => ({ name, work, rounds: answers[at]! })))
    for (const { ask, name } of runners.filter(({ name }) => profile && name.startsWith("ours"))) {
      const file = resolve(`${name}-${work}.cpuprofile`)
      await ask({ work, seconds: 3, profile: file })
      console.error(`Wrote ${file}\n`)
    }
  }
  await stopAll()
  return taken
}

const rowOf = (name: ClientName, rounds: ReadonlyArray<Round>): Record<string, string> => {
  const micros = rounds.map((round) => round.cpuMicros)
  const latencies = rounds.flatMap((round) => round.latencies)
  return {
    Client: clients[name].label,
    "CPU µs": format(median(micros)),
    Range: `${format(Math.min(...micros))}–${format(Math.max(...micros))}`,
    "Requests/s": format(median(rounds.map((round) => round.perSecond))),
    "p99 ms": format(percentile(latencies, 0.99), 1)
  }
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
    const { batches, rounds, seconds } = options
    const names = options.clients.filter((name) => !isHttp2 || clients[name].http2)
    const taken: Array<Taken> = []
    for (let batch = 0; batch < batches; batch++) taken.push(...(await runBatch(folder, names, isHttp2, options)))

    const ratios: Array<Record<string, string>> = []
    for (const work of options.works) {
      const title = works[work].label + (isHttp2 ? " over HTTP/2 and TLS" : "")
      const roundsOf = (name: ClientName): ReadonlyArray<Round> =>
        taken.flatMap((one) => (one.name === name && one.work === work ? one.rounds : []))
      table(
        `${title}, ${inFlight} in flight, median of ${batches * rounds} rounds of ${seconds} s`,
        names.map((name) => rowOf(name, roundsOf(name)))
      )
      const micros = new Map(names.map((name) => [name, roundsOf(name).map((round) => round.cpuMicros)]))
      ratios.push({ Work: title, ...ratiosOf(micros) })
    }
    table("Ratios of CPU", ratios)
  }

/** Client CPU, throughput and p99 of every client, over HTTP/1.1. */
export const cpu: Section = compareClients(false)

/** The same over HTTP/2 and TLS, for the clients that speak it. It needs openssl. */
export const http2: Section = compareClients(true)
