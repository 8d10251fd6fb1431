/** What the tests of Redis share. */
import { Effect, Option, Queue } from "effect"
import { Endpoint } from "effect-networking"
import { RedisLimit, RedisStorage } from "effect-networking/redis"
import { Stub } from "effect-networking/testing"
import { opening } from "../storage/contract.js"
import { Movies, stubbed } from "../support/movies.js"

export const patient = { commandTimeout: "30 seconds" }
export const storageOn = (connect, options = {}) => RedisStorage.layer({ connect, ...patient, ...options })
export const openOn = (connect, options = {}) => opening(storageOn(connect, options))

export const reasonOf = (effect) => Effect.map(Effect.flip(effect), (error) => error.reason ?? error._tag)
export const textOf = ({ store }, key) => Effect.map(store.get(key), Option.getOrUndefined)

/** A queue that gets `key` for each notice. */
export const watching = ({ lock }, key) =>
  Effect.tap(Queue.unbounded(), (notices) => lock.watch(key, () => notices.unsafeOffer(key)))

/** Whether `instance` would have to wait for the lock. */
export const isLockedOut = ({ lock }, name) =>
  Effect.map(Effect.timeoutOption(lock.withLock(name, Effect.void), 200), Option.isNone)

const get = Endpoint.get("/x")

/** One call by a new client, under a shared limit that allows a burst of two and then nothing for an hour. */
export const limitedCall = (options) =>
  Effect.match(Movies.call(get), { onSuccess: () => "ok", onFailure: ({ reason }) => reason }).pipe(
    stubbed([Stub.on(get, Stub.ok())], {
      retry: false,
      middleware: [RedisLimit.rate(1, "1 hour", { burst: 2, maxQueue: 0, ...patient, ...options })]
    })
  )
