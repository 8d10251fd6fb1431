import type { ClientName } from "./measured/clients/index.js"
import type { WorkName } from "./measured/workload.js"

/** The command line, checked. `--help` describes each option. */
export interface Options {
  readonly clients: ReadonlyArray<ClientName>
  readonly works: ReadonlyArray<WorkName>
  readonly batches: number
  readonly rounds: number
  readonly seconds: number
  readonly warmup: number
  readonly profile: boolean
  readonly counts: ReadonlyArray<number> | undefined
  readonly parts: ReadonlyArray<"outbox" | "cache" | "cookies" | "cassette">
  readonly bundlers: ReadonlyArray<"esbuild" | "vite">
  readonly modules: boolean
}

/**
 * Measures the package built in `folder`, and prints Markdown. To add one, list it in main.ts, and put what must run
 * in a process of its own in measured/. The processes that it starts are stopped after it.
 */
export type Section = (folder: string, options: Options) => Promise<void>
