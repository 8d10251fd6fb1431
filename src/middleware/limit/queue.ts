/** The `maxQueue` option that all limits share, and the error for a try that finds the queue full. */
import { LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import { count } from "../../internal/options.js"

/** What every limit can be told about its queue. */
export interface QueueOptions {
  /** How many tries may wait. One more fails at once with `Overloaded`. Default: 1,000. */
  readonly maxQueue?: number | undefined
}

export const checkMaxQueue = ({ maxQueue = 1000 }: QueueOptions): number => count("maxQueue", maxQueue)

export const overloaded = (request: Request, limit: string, maxQueue: number): LoadingError =>
  new LoadingError({
    reason: "Overloaded",
    request,
    detail: `the ${limit} limit is reached, and its queue of ${maxQueue} is full`
  })
