/** Gathers the body of a buffered response, within its size limit. */
import type { Rules } from "../../endpoint/reader.js"
import type { Bound } from "../callState.js"

/** How much is read of a failure's body, or of one that nobody decodes. */
export const excerptBytes = 65_536

/** What a transport fails with where it stops a body at the limit by itself. */
export class Oversized extends Error {
  constructor(limit: number) {
    super(`the body has more than ${limit} bytes`)
  }
}

/** Gathers the chunks of one response's body, up to the bound that its status gives it. */
export class Collector {
  readonly chunks: Array<Uint8Array> = []
  readonly limit: number
  /** Whether the call needs all of the body. If not, the status stands even where the body is cut. */
  readonly needsAll: boolean
  overflowed = false
  failure: { readonly cause: unknown } | undefined = undefined
  private size = 0
  private readonly test: ((chunk: Uint8Array) => boolean) | undefined

  constructor(
    { rules, settings }: { readonly rules: Rules & Bound; readonly settings: { readonly maxResponseBytes: number } },
    status: number
  ) {
    this.needsAll = rules.isSuccess(status) && !rules.ignoresBody
    this.limit = this.needsAll ? settings.maxResponseBytes : excerptBytes
    this.test = this.needsAll ? rules.binding?.bodyTest() : undefined
  }

  get truncated(): boolean {
    return this.overflowed || this.failure !== undefined
  }

  /** Gives false once no more is wanted. */
  add(chunk: Uint8Array): boolean {
    const room = this.limit - this.size
    this.overflowed = chunk.length > room
    this.chunks.push(this.overflowed ? chunk.subarray(0, room) : chunk)
    this.size += chunk.length
    return !this.overflowed && this.test?.(chunk) !== false
  }

  fail(cause: unknown): void {
    this.failure = { cause }
  }
}
