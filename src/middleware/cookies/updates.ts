/**
 * Stores a batch of changes to jars, under the lock. Each page and record is read and written once, however many
 * changes concern it, and in an order that leaves each jar with its old cookies or its new ones after a crash.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { LoadingError } from "../../core/errors.js"
import { digest } from "../../internal/digest.js"
import { uuid } from "../../internal/uuid.js"
import { forAll } from "./batches.js"
import { type Cookies, isSame } from "./cookie.js"
import { type Index, makeDraft } from "./jarIndex.js"
import { fitsInList, maxListedInRoot } from "./pages.js"
import type { Listed, Records } from "./records.js"

type Step = Effect.Effect<void, LoadingError>

export type Outcome = Exit.Exit<void, LoadingError>

export interface Update {
  readonly name: string
  /** The id that the jar had when the try first read it. */
  readonly seen: string | undefined
  readonly change: (cookies: Cookies) => Cookies
}

interface Target {
  readonly index: Index
  readonly jars: Records<Cookies | undefined>
  readonly maxJars: number
}

/**
 * `updates` has those of each jar, by its name. `outcomes` gets the jars whose outcome differs from that of the whole,
 * so that one that is damaged or cannot be written fails only its own callers.
 */
export const storeUpdates = (
  { index, jars, maxJars }: Target,
  updates: ReadonlyArray<readonly [name: string, ofJar: ReadonlyArray<Update>]>,
  outcomes: Map<string, Outcome>
): Step =>
  Effect.gen(function* () {
    const draft = yield* makeDraft(index)
    const lines = new Map<string, Omit<Listed, "turn">>()
    /** What must wait until the index is stored. */
    const afterwards: Array<{ readonly name: string; readonly id: string; readonly step: Step }> = []

    const merge = (name: string, ofJar: ReadonlyArray<Update>): Step =>
      Effect.gen(function* () {
        const { isRoot, listed } = yield* draft.find(name)
        // The others began before the jar was removed, perhaps by another process.
        const valid = ofJar.filter(({ seen }) => seen === undefined || seen === listed?.id)
        const hasRecord = listed !== undefined && listed.cookies === undefined
        const before = (hasRecord && valid.length > 0 ? yield* jars.read(listed.id) : listed?.cookies) ?? []
        const cookies = valid.reduce((jar, { change }) => change(jar), before)
        if (isSame(cookies, before)) return void outcomes.set(name, Exit.void)
        // The name keeps two jars apart even where their processes have the same seed.
        const id = listed?.id ?? digest(name, yield* uuid).slice(0, 32)
        // An index that may stay one short list keeps format 1, in which every jar has a record.
        const isInline = (!isRoot || updates.length > maxListedInRoot) && fitsInList(cookies)
        if (isInline) {
          // A record that stays is never read, and goes with its jar.
          if (hasRecord) afterwards.push({ name, id, step: Effect.ignore(jars.remove(id)) })
        } else if (listed === undefined) afterwards.push({ name, id, step: jars.write(id, cookies) })
        else yield* jars.write(id, cookies)
        lines.set(name, { name, id, cookies: isInline ? cookies : undefined })
      })

    const alone = (name: string, step: Step): Effect.Effect<unknown> =>
      Effect.catchAllCause(step, (cause) => Effect.succeed(outcomes.set(name, Exit.failCause(cause))))

    yield* forAll(updates, ([name, ofJar]) => alone(name, merge(name, ofJar)))
    if (lines.size === 0) return
    for (const [name] of updates) if (lines.has(name)) yield* draft.touch(lines.get(name)!)
    const evicted = yield* draft.evict(maxJars)
    yield* draft.commit
    yield* forAll(afterwards, ({ id, name, step }) => (evicted.has(id) ? Effect.void : alone(name, step)))
  })
