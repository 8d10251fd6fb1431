import { parseArgs } from "node:util"
import { build } from "./build.js"
import { clientNames } from "./measured/clients/index.js"
import { workNames } from "./measured/workload.js"
import { stopAll } from "./processes.js"
import { environment } from "./report.js"
import type { Options, Section } from "./section.js"
import { cpu, http2 } from "./sections/cpu.js"
import { events } from "./sections/events.js"
import { growth } from "./sections/growth.js"
import { grpc } from "./sections/grpc.js"
import { heap } from "./sections/heap.js"
import { queue } from "./sections/queue.js"
import { size } from "./sections/size.js"
import { startup } from "./sections/startup.js"
import { transfer } from "./sections/transfer.js"
import { types } from "./sections/types.js"

const sections: Record<string, Section> = {
  cpu,
  http2,
  grpc,
  events,
  growth,
  heap,
  queue,
  size,
  startup,
  transfer,
  types
}

const usage = `npm run bench -- [section...] [options]

Sections: ${Object.keys(sections).join(", ")}. Default: all. The options of cpu hold for http2 too, and --rounds, --seconds and --warmup for grpc.

  --clients a,b    cpu: any of ${clientNames.join(", ")}
  --works a,b      cpu: any of ${workNames.join(", ")}
  --batches 1      cpu: how often all rounds are run, each time in new processes. Two with the same code can differ by a third
  --rounds 5       cpu, events, queue, startup: how many measurements the median is taken from
  --seconds 0.5    cpu, events: the length of a round
  --warmup 15000   cpu: calls that each client makes first, and fewer of the larger works. An uncounted round follows
  --profile        cpu: after the rounds, write <client>-<work>.cpuprofile for our clients
  --counts a,b     growth, heap, queue, types: the numbers of entries, calls or endpoints to compare. transfer: the sizes in MB
  --parts a,b      growth: outbox, cache, cookies, cassette
  --bundlers a,b   size: esbuild, vite
  --modules        size: list what each module adds`

const positive = (name: string, text: string): number => {
  const value = Number(text)
  if (value > 0 && Number.isFinite(value)) return value
  throw new Error(`--${name} must be a positive number, not "${text}"`)
}

const whole = (name: string, text: string): number => {
  if (/^[1-9]\d*$/.test(text)) return Number(text)
  throw new Error(`--${name} must be a positive whole number, not "${text}"`)
}

const among = <A extends string>(kind: string, known: ReadonlyArray<A>, given: ReadonlyArray<string> = []) => {
  const unknown = given.find((name) => !known.includes(name as A))
  if (unknown !== undefined) throw new Error(`There is no ${kind} "${unknown}"`)
  return known.filter((name) => given.length === 0 || given.includes(name))
}

const readArguments = (): { readonly chosen: ReadonlyArray<string>; readonly options: Options } => {
  try {
    const { positionals, values } = parseArgs({
      allowPositionals: true,
      options: {
        clients: { type: "string" },
        works: { type: "string" },
        batches: { type: "string", default: "1" },
        rounds: { type: "string", default: "5" },
        seconds: { type: "string", default: "0.5" },
        warmup: { type: "string", default: "15000" },
        profile: { type: "boolean", default: false },
        counts: { type: "string" },
        parts: { type: "string" },
        bundlers: { type: "string" },
        modules: { type: "boolean", default: false },
        help: { type: "boolean", default: false }
      }
    })
    if (values.help) {
      console.log(usage)
      process.exit(0)
    }
    const ascending = (name: string, list: string) =>
      [...new Set(list.split(",").map((text) => whole(name, text)))].sort((a, b) => a - b)
    return {
      chosen: among("section", Object.keys(sections), positionals),
      options: {
        clients: among("client", clientNames, values.clients?.split(",")),
        works: among("work", workNames, values.works?.split(",")),
        batches: whole("batches", values.batches),
        rounds: whole("rounds", values.rounds),
        seconds: positive("seconds", values.seconds),
        warmup: whole("warmup", values.warmup),
        profile: values.profile,
        counts: values.counts === undefined ? undefined : ascending("counts", values.counts),
        parts: among("part", ["outbox", "cache", "cookies", "cassette"] as const, values.parts?.split(",")),
        bundlers: among("bundler", ["esbuild", "vite"] as const, values.bundlers?.split(",")),
        modules: values.modules
      }
    }
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${usage}`)
    process.exit(2)
  }
}

const { chosen, options } = readArguments()
// Leaving through `exit` removes the built folder.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1))
// A profile is easier to read where each function is in its own source file.
const folder = await build({ merge: !options.profile })
console.log(environment())
for (const name of chosen) {
  try {
    await sections[name]!(folder, options)
  } finally {
    await stopAll()
  }
}
console.error(`Took ${Math.round(process.uptime())} s.`)
