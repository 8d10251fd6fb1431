import { describe } from "vitest"
import { testOn } from "./harness.js"
import { topics } from "./topics.js"
import type { Transport } from "./transports.js"

// Vitest fails the run on any unhandled rejection or uncaught socket error, so each test checks for those too.
export const contract = (name: string, transport: Transport) =>
  describe(name, () => {
    for (const [topic, declare] of Object.entries(topics)) describe(topic, () => declare(testOn(transport)))
  })
