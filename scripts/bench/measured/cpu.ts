import { rejects } from "node:assert/strict"
import { writeFileSync } from "node:fs"
import { Session } from "node:inspector/promises"
import { answer } from "./answer.js"
import { type ClientName, clients } from "./clients/index.js"
import { drive } from "./drive.js"
import { invalidWork, type WorkName, works } from "./workload.js"

/** One turn of one client. `profile` is a file to write a CPU profile to. */
export interface Turn {
  readonly work: WorkName
  readonly seconds: number
  readonly profile?: string
}

/** What a turn measured. The CPU is that of all threads, user and system. */
export interface Round {
  readonly cpuMicros: number
  readonly perSecond: number
  readonly latencies: ReadonlyArray<number>
}

const [name, baseUrl, warmup] = process.argv.slice(2) as [ClientName, string, string]
const client = await clients[name].make(baseUrl)

let sent = 0
await rejects(client(invalidWork, { next: () => sent++ === 0, done: () => {} }), `${name} accepted an invalid response`)

const warm = new Set<WorkName>()

const measure = async ({ seconds, work }: Turn): Promise<Round> => {
  // V8 optimizes after a number of calls, so a warm-up by time would leave the slower clients colder.
  let left = warm.has(work) ? 0 : Number(warmup) / works[work].weight
  warm.add(work)
  await drive(client, works[work], () => left-- > 0)

  const latencies: Array<number> = []
  const before = process.cpuUsage()
  const started = performance.now()
  await drive(
    client,
    works[work],
    () => performance.now() - started < seconds * 1000,
    (millis) => latencies.push(millis)
  )
  const { system, user } = process.cpuUsage(before)
  const perSecond = (latencies.length * 1000) / (performance.now() - started)
  return { cpuMicros: (user + system) / latencies.length, perSecond, latencies }
}

answer(async (turn: Turn) => {
  if (turn.profile === undefined) return measure(turn)
  const inspector = new Session()
  inspector.connect()
  await inspector.post("Profiler.enable")
  await inspector.post("Profiler.setSamplingInterval", { interval: 250 })
  await inspector.post("Profiler.start")
  const round = await measure(turn)
  writeFileSync(turn.profile, JSON.stringify((await inspector.post("Profiler.stop")).profile))
  inspector.disconnect()
  return round
})
