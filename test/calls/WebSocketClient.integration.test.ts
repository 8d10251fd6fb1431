import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { bundle, launch, openPage, servePage } from "../support/browser.js"
import { serveSockets } from "../support/webSocket.js"

it.scopedLive(
  "Chromium carries the credential in each of three ways, and never drops it",
  () =>
    Effect.gen(function* () {
      const server = yield* serveSockets((socket, { headers, url }) => {
        socket.send(JSON.stringify(headers["sec-websocket-protocol"] ?? url))
        socket.on("message", (data) => (String(data) === '"bye"' ? socket.close(1000) : socket.send(data)))
      })
      const site = yield* servePage(yield* bundle(new URL("./webSocketPage.ts", import.meta.url)))
      const page = yield* openPage(yield* launch, site.url)
      const talk = (way) => Effect.promise(() => page.evaluate(`app.talk("${server.url}", "${way}")`))

      expect(yield* talk("query")).toEqual(["/chat?t=the-token"])
      expect(yield* talk("protocols")).toEqual(["bearer, the-token"])
      expect(yield* talk("message")).toEqual(["/chat", { token: "the-token" }])
      expect(yield* talk("none")).toContain("InvalidRequest: headers.authorization")
      expect(server.handshakes).toHaveLength(3)
    }),
  60_000
)
