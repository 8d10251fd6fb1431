import { describe } from "vitest"
import { connections } from "./connections.js"
import { testOn } from "./harness.js"
import { redirects } from "./redirects.js"
import { requests } from "./requests.js"
import { responses } from "./responses.js"
import { secrets } from "./secrets.js"
import { streams } from "./streams.js"
import type { Transport } from "./transports.js"
import { uploads } from "./uploads.js"

// Vitest fails the run on any unhandled rejection or uncaught socket error, so each test checks for those too.
export const contract = (name: string, transport: Transport) =>
  describe(name, () => {
    for (const [topic, declare] of Object.entries({
      requests,
      responses,
      redirects,
      connections,
      secrets,
      streams,
      uploads
    })) {
      describe(topic, () => declare(testOn(transport)))
    }
  })
