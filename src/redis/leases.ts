/**
 * Locks in Redis. A lock is a key that holds a random token and expires unless its holder renews it. Each fiber carries
 * the tokens of its locks, so that store.ts can have Redis check them with every write.
 */
import type { PlatformError } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { randomUUID } from "node:crypto"
import { makeFiberLocal } from "../internal/fiber.js"
import { makeLocalLocks } from "../storage/localLocks.js"
import type { Lock } from "../storage/Lock.js"
import { pause } from "../storage/pause.js"
import type { Connection } from "./connection.js"

/** The locks that a fiber runs under: each one's name, and the token that its key must still hold. */
export type Fence = ReadonlyMap<string, string>

export interface Leases {
  readonly withLock: Lock["withLock"]
  readonly fence: Effect.Effect<Fence>
}

const ifHeld = (call: string): string =>
  `if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call(${call}) end return 0`
const renewScript = /* @__PURE__ */ ifHeld("'PEXPIRE', KEYS[1], ARGV[2]")
const releaseScript = /* @__PURE__ */ ifHeld("'DEL', KEYS[1]")

export const makeLeases = ({ run }: Connection, lease: number): Leases => {
  // Forked fibers inherit the fence, and joining one does not bring its fence back.
  const held = makeFiberLocal<Fence>(new Map())
  // Of this process's fibers, only the first in line asks Redis.
  const inTurn = makeLocalLocks()

  const acquire = (name: string, token: string): Effect.Effect<void, PlatformError> =>
    Effect.gen(function* () {
      const attempt = run("withLock", (client, { lock }) => client.set(lock(name), token, "PX", lease, "NX"))
      for (let delay = 10; (yield* attempt) === null; delay = Math.min(delay * 2, 100)) {
        yield* pause(delay * (0.5 + Math.random() / 2))
      }
    })

  /** Goes on through failures, since the lease may outlast them, until Redis says that it is gone. */
  const keepRenewing = (name: string, token: string): Effect.Effect<void> =>
    Effect.gen(function* () {
      const renew = run("withLock", (client, { lock }) => client.eval(renewScript, 1, lock(name), token, lease))
      do yield* pause(lease / 4)
      while (Number(yield* Effect.orElseSucceed(renew, () => 1)) === 1)
    })

  const withLock: Lock["withLock"] = (name, effect) =>
    Effect.suspend(() => {
      const token = randomUUID()
      const holding = Effect.acquireUseRelease(
        Effect.forkDaemon(Effect.interruptible(keepRenewing(name, token))),
        () => held.within(effect, (outer) => new Map(outer).set(name, token)),
        (renewing) => Fiber.interruptFork(renewing)
      )
      // Also runs after a failed or interrupted wait, whose last try may have got the lock. If it fails, the lease expires.
      const release = Effect.ignore(
        run("withLock", (client, { lock }) => client.eval(releaseScript, 1, lock(name), token))
      )
      return inTurn(name, Effect.ensuring(Effect.zipRight(acquire(name, token), holding), release))
    })

  return { withLock, fence: held.get }
}
