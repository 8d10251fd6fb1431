import { HttpClient } from "@effect/platform"
import { Context, Effect, Layer } from "effect"
import { Endpoint, Decoder } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { clientOf, testOn } from "../contract/harness.js"

export const test = testOn(Layer.empty)
export const getText = Endpoint.get("/text", { success: Decoder.text })

/** A transport that closes with the scope, and heeds the environment only if `proxy` is given as `undefined`. */
export const open = (options = {}) =>
  Effect.map(Layer.build(NodeTransport.layer({ proxy: false, ...options })), Context.get(HttpClient.HttpClient))

export const apiOf = (url, options = {}) =>
  Effect.flatMap(open(options), (client) => Effect.provideService(clientOf(url), HttpClient.HttpClient, client))

export const textOf = (response) => Effect.flatMap(response, (answer) => answer.text)

export const many = (count, effect) => Effect.all(Array(count).fill(effect), { concurrency: "unbounded" })

/** Listens on loopback until the scope closes, and keeps the sockets that it accepts. */
export const listen = (server) =>
  Effect.acquireRelease(
    Effect.async((resume) => {
      const sockets = []
      server.on("connection", (socket) => sockets.push(socket.on("error", () => {})))
      server.listen(0, "127.0.0.1", () => resume(Effect.succeed({ port: server.address().port, sockets })))
    }),
    ({ sockets }) => Effect.sync(() => (server.close(), sockets.forEach((socket) => socket.destroy())))
  )

/** Something that a server's callback gives and a test waits for. */
export const signal = () => {
  let give
  const promise = new Promise((resolve) => (give = resolve))
  return { give, wait: Effect.promise(() => promise) }
}
