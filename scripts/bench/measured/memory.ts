import { setTimeout } from "node:timers/promises"

/** The bytes of heap that are still reachable. */
export const liveHeap = async (): Promise<number> => {
  // Finalizers run between collections, and free more.
  for (let pass = 0; pass < 3; pass++) {
    await setTimeout(10)
    gc!()
  }
  return process.memoryUsage().heapUsed
}
