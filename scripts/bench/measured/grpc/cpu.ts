import { answer } from "../answer.js"
import { clients } from "./clients.js"
import { type ClientName, movie, type Work, works } from "./workload.js"

/** One turn of one client, which lasts for so many calls or so many seconds. */
export interface Turn {
  readonly work: Work
  readonly calls?: number
  readonly seconds?: number
}

/** What a turn measured, for each reply. The CPU is that of all threads, user and system. */
export interface Round {
  readonly cpuMicros: number
  readonly perSecond: number
}

const [name, baseUrl, proto] = process.argv.slice(2) as [ClientName, string, string]
const client = await clients[name](baseUrl, proto)

answer(async ({ calls: most = Infinity, seconds = Infinity, work }: Turn): Promise<Round> => {
  let [calls, replies] = [0, 0]
  const before = process.cpuUsage()
  const started = performance.now()
  const more = (): boolean => calls < most && performance.now() - started < seconds * 1000 && ++calls > 0
  const take = ({ title }: { readonly title: string }): void => void (title === movie.title && replies++)
  await Promise.all(Array.from({ length: works[work].inFlight }, () => client[work](more, take)))
  const { system, user } = process.cpuUsage(before)
  if (replies !== calls * works[work].replies) throw new Error(`${name} got ${replies} good replies in ${calls} calls`)
  return { cpuMicros: (user + system) / replies, perSecond: (replies * 1000) / (performance.now() - started) }
})
