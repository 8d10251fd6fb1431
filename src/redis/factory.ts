/** Calls the user's `connect` function, and makes sure that what it gives is an ioredis client that nobody else uses. */
import * as Predicate from "effect/Predicate"
import type { Cluster, Redis } from "ioredis"
import { ConnectThrew } from "./failure.js"
import type { Connect } from "./options.js"

export type Client = Redis | Cluster

/** By a field, since the user's ioredis may be another copy than ours. */
export const isCluster = (client: Client): client is Cluster => client.isCluster

const isClient = (value: unknown): value is Client =>
  Predicate.hasProperty(value, "hgetBuffer") && Predicate.hasProperty(value, "status")

const ignore = (): void => {}

/** Closes at once. `disconnect` alone would still send what is buffered, and wait for a silent server. */
export const close = (client: Client): void => {
  const sockets = (isCluster(client) ? client.nodes() : [client]).map((node) => node.stream)
  // Without a listener, ioredis prints the errors of a connection that was still being opened.
  client.on("error", ignore)
  client.disconnect()
  for (const socket of sockets) socket?.destroy()
}

const taken = /* @__PURE__ */ new WeakSet<Client>()
/** The functions that have been seen to give two different clients. */
const proven = /* @__PURE__ */ new WeakSet<Connect>()

const reused = (): Error =>
  new Error("`connect` gave the same client twice. It must make a new one each time, as `redis.duplicate()` does")

const call = async (connect: Connect): Promise<Client> => {
  let client: unknown
  try {
    client = await connect()
  } catch (thrown) {
    throw new ConnectThrew(thrown)
  }
  if (!isClient(client)) throw new Error("`connect` must give a Redis or a Cluster of ioredis")
  if (taken.has(client)) throw reused()
  return client
}

/**
 * Gives a client that is ours to change and to close. The first time, it asks for a spare one too. Otherwise a function
 * that hands out the application's own client would seem to work, until the first fault closed that client for good.
 */
export const takeClient = async (connect: Connect): Promise<Client> => {
  const spare = proven.has(connect) ? undefined : await call(connect)
  spare?.on("error", ignore)
  let client: Client | undefined
  try {
    client = await call(connect)
  } finally {
    spare?.off("error", ignore)
    if (spare !== undefined && spare !== client) {
      taken.add(spare)
      close(spare)
    }
  }
  if (client === spare || taken.has(client)) throw reused()
  proven.add(connect)
  taken.add(client)
  return client
}
