/**
 * Locks among processes. A fiber first waits for its turn in this process, then makes a claim on disk (claims.ts) and
 * renews it. Each fiber carries its claims, so that its writes fail once one of them is taken over.
 */
import type { PlatformError } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import { access, utimes } from "node:fs/promises"
import { join } from "node:path"
import { makeFiberLocal } from "../../internal/fiber.js"
import { makeLocalLocks } from "../../storage/localLocks.js"
import type { Lock } from "../../storage/Lock.js"
import { pause } from "../../storage/pause.js"
import { contender, removeClaim, renewEvery } from "./claims.js"
import { attempt, codeOf, ignore, LockLost } from "./faults.js"
import { fileName, type Layout } from "./layout.js"

interface HeldLock {
  readonly claim: string
  readonly writes: Set<Promise<void>>
  /** True once the lock was released without being lost. Fibers that were forked under it may then write freely. */
  released: boolean
  releasing?: Promise<void>
}

export interface Locks {
  readonly withLock: Lock["withLock"]
  /**
   * Runs a change, unless the fiber has lost a lock. `change` gets the claim of the innermost lock, and moves its file
   * through that folder: a takeover removes the folder, so even a process frozen mid-change cannot finish it.
   */
  readonly fenced: (
    method: string,
    change: (claim: string | undefined) => Promise<void>
  ) => Effect.Effect<void, PlatformError>
}

const stillHeld = ({ claim }: HeldLock): Promise<void> =>
  access(claim).catch((thrown) => {
    throw codeOf(thrown) === "ENOENT"
      ? new LockLost("the lock was lost, so nothing more may be written under it")
      : thrown
  })

const release = async (hold: HeldLock): Promise<void> => {
  await Promise.allSettled(hold.writes)
  await stillHeld(hold).then(() => (hold.released = true), ignore)
  // A claim that cannot be removed is no longer renewed, and so runs out.
  await removeClaim(hold.claim).catch(ignore)
}

const changeUnder = async (all: ReadonlyArray<HeldLock>, change: (claim: string | undefined) => Promise<void>) => {
  const left = new Set<HeldLock>()
  for (let hold; (hold = all.find((one) => one.releasing !== undefined && !left.has(one))); left.add(hold)) {
    await hold.releasing
  }
  const holds = all.filter((hold) => !hold.released)
  const check = (some: ReadonlyArray<HeldLock>) => Promise.all(some.map(stillHeld))
  // The change itself fails without the innermost claim.
  const write = check(holds.slice(0, -1)).then(() =>
    change(holds.at(-1)?.claim).catch((thrown) => check(holds).then(() => Promise.reject(thrown)))
  )
  for (const hold of holds) hold.writes.add(write)
  await write.finally(() => holds.forEach((hold) => hold.writes.delete(write)))
}

export const makeLocks = (layout: Layout): Locks => {
  const inTurn = makeLocalLocks()
  const held = makeFiberLocal<ReadonlyArray<HeldLock>>([])

  const holding = <A, E, R>(claim: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    const hold: HeldLock = { claim, writes: new Set(), released: false }
    const renewal = setInterval(() => utimes(claim, new Date(), new Date()).catch(ignore), renewEvery).unref()
    return Effect.ensuring(
      held.within(effect, (outer) => [...outer.filter((one) => !one.released), hold]),
      Effect.promise(() => (hold.releasing = release(hold).finally(() => clearInterval(renewal))))
    )
  }

  return {
    withLock: (name, effect) =>
      inTurn(
        name,
        Effect.uninterruptibleMask((restore) =>
          Effect.gen(function* () {
            const take = attempt("withLock", contender(layout, join(layout.locks, fileName(name))))
            for (let wait = 4; ; wait = Math.min(wait * 2, 64)) {
              const claim = yield* take
              if (claim !== undefined) return yield* holding(claim, restore(effect))
              // Two processes that claim at once both withdraw. A random wait keeps them from colliding again.
              yield* restore(pause(wait * (0.5 + Math.random())))
            }
          })
        )
      ),
    // Uninterruptible, so that a change cannot land after its fiber has moved on to the next.
    fenced: (method, change) =>
      Effect.uninterruptible(Effect.flatMap(held.get, (holds) => attempt(method, () => changeUnder(holds, change))))
  }
}
