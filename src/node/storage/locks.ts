import type { PlatformError } from "@effect/platform/Error"
import * as Effect from "effect/Effect"
import { access, utimes } from "node:fs/promises"
import { join } from "node:path"
import { makeFiberLocal } from "../../internal/fiber.js"
import { makeLocalLocks } from "../../storage/localLocks.js"
import type { Lock } from "../../storage/Lock.js"
import { contender, removeClaim, renewEvery } from "./claims.js"
import { attempt, codeOf, ignore } from "./faults.js"
import { fileName, type Layout } from "./layout.js"

interface Hold {
  readonly claim: string
  readonly writes: Set<Promise<void>>
  /** Once a lock is given back intact, it no longer concerns the fibers that were forked under it. */
  returned: boolean
  leaving?: Promise<void>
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

/** Other processes live in real time, whatever the fiber's Clock says. */
const pause = (millis: number): Effect.Effect<void> =>
  Effect.async((resume) => {
    const timer = setTimeout(() => resume(Effect.void), millis)
    return Effect.sync(() => clearTimeout(timer))
  })

const stillHeld = ({ claim }: Hold): Promise<void> =>
  access(claim).catch((thrown) => {
    throw codeOf(thrown) === "ENOENT" ? new Error("the lock was lost, so nothing more may be written under it") : thrown
  })

const leave = async (hold: Hold): Promise<void> => {
  await Promise.allSettled(hold.writes)
  await stillHeld(hold).then(() => (hold.returned = true), ignore)
  // A claim that cannot be removed is no longer renewed, and so runs out.
  await removeClaim(hold.claim).catch(ignore)
}

const changeUnder = async (all: ReadonlyArray<Hold>, change: (claim: string | undefined) => Promise<void>) => {
  const left = new Set<Hold>()
  for (let hold; (hold = all.find((one) => one.leaving !== undefined && !left.has(one))); left.add(hold)) {
    await hold.leaving
  }
  const holds = all.filter((hold) => !hold.returned)
  const check = (some: ReadonlyArray<Hold>) => Promise.all(some.map(stillHeld))
  // The change itself fails without the innermost claim.
  const write = check(holds.slice(0, -1)).then(() =>
    change(holds.at(-1)?.claim).catch((thrown) => check(holds).then(() => Promise.reject(thrown)))
  )
  for (const hold of holds) hold.writes.add(write)
  await write.finally(() => holds.forEach((hold) => hold.writes.delete(write)))
}

export const makeLocks = (layout: Layout): Locks => {
  const inTurn = makeLocalLocks()
  const held = makeFiberLocal<ReadonlyArray<Hold>>([])

  const holding = <A, E, R>(claim: string, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
    const hold: Hold = { claim, writes: new Set(), returned: false }
    const renewal = setInterval(() => utimes(claim, new Date(), new Date()).catch(ignore), renewEvery).unref()
    return Effect.ensuring(
      held.within(effect, (outer) => [...outer.filter((one) => !one.returned), hold]),
      Effect.promise(() => (hold.leaving = leave(hold).finally(() => clearInterval(renewal))))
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
              // Two who claim at once both withdraw, and must not return in step.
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
