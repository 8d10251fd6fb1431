// Runs with every test file. Files share a process, so this undoes what one could leave for the next.
import * as Metric from "effect/Metric"
import * as MutableHashMap from "effect/MutableHashMap"
import { setImmediate } from "node:timers/promises"
import { afterAll, afterEach, vi } from "vitest"

// Tests that need no I/O can keep a worker from its messages for a minute on a slow machine, and vitest fails the run.
const nextTurn = setImmediate
afterEach(() => nextTurn())

afterAll(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
  vi.unstubAllGlobals()
  vi.unstubAllEnvs()
  // Effect keeps all metrics in one registry for the process, and has no public way to empty it.
  MutableHashMap.clear(Metric.globalMetricRegistry["map"])
})
