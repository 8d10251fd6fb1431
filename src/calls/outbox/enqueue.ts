/** The outbox's `enqueue`: checks a write, makes its record, and appends that if there is room. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { LoadingError, namingRequest, type UnauthorizedError } from "../../core/errors.js"
import type { AnyInput } from "../../endpoint/types.js"
import { uuid } from "../../internal/uuid.js"
import { utf8 } from "../../protocol/bytes.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { printRecord } from "../../storage/record.js"
import type { Inputs } from "./inputs.js"
import type { Stored } from "./records.js"
import type { EnqueueOptions } from "./types.js"
import { anonymous, type Users } from "./users.js"
import { InputTooLarge } from "./values.js"
import type { WriteStore } from "./writeStore.js"

export type Enqueue = (
  name: string,
  input?: AnyInput,
  options?: EnqueueOptions
) => Effect.Effect<string, LoadingError | UnauthorizedError<never>>

interface Parts {
  readonly endpoints: ReadonlyMap<string, Inputs>
  readonly maxBytes: number
  readonly maxEntries: number
  readonly store: WriteStore
  readonly users: Users
}

/** A shorter credential could be in an input by chance. */
const shortestCredential = 8

const refusal = (reason: LoadingError["reason"], detail: string): LoadingError =>
  new LoadingError({ reason, detail, unsent: true })

const contentOf = ({ input, name, owner }: Omit<Stored, "version">): string => JSON.stringify([owner, name, input])

export const makeEnqueue =
  ({ endpoints, maxBytes, maxEntries, store, users }: Parts): Enqueue =>
  (name, given, options) =>
    Effect.gen(function* () {
      const inputs = endpoints.get(name)
      if (inputs === undefined) return yield* Effect.fail(new Invalid("is not an endpoint of this outbox", ["name"]))
      const nobody = { owner: anonymous, user: undefined, secrets: [] }
      const { owner, secrets, user } = yield* inputs.endpoint.auth
        ? users.present
        : Effect.orElseSucceed(users.present, () => nobody)
      const id = options?.idempotencyKey ?? (yield* uuid)
      if (typeof id !== "string" || !/^[!-~]{1,255}$/.test(id)) {
        return yield* Effect.fail(new Invalid("must be 1 to 255 visible ASCII characters", ["idempotencyKey"]))
      }
      const input = yield* inputs.store(given ?? {})
      const queuedAt = yield* Clock.currentTimeMillis
      const stored: Omit<Stored, "version"> = { id, owner, user, name, input, queuedAt, tries: 0 }
      const [line, content] = [printRecord(1, stored), contentOf(stored)]
      const isInInput = (secret: string): boolean => content.includes(JSON.stringify(secret).slice(1, -1))
      if (secrets.some((secret) => secret.length >= shortestCredential && isInInput(secret))) {
        return yield* refusal("InvalidRequest", "the input holds the client's credential, and an outbox stores none")
      }
      const bytes = utf8(line).length
      if (bytes > maxBytes) return yield* refusal("TooLarge", `the outbox holds ${maxBytes} bytes at most`)

      yield* store.update((contents) => {
        const same = contents.find(id)?.entry
        if (same !== undefined) {
          if (same.stored !== undefined && contentOf(JSON.parse(same.text)) === content) return undefined
          return refusal("InvalidRequest", "idempotencyKey: belongs to another write")
        }
        if (contents.all.length >= maxEntries)
          return refusal("Overloaded", `the outbox is full at ${maxEntries} writes`)
        if (contents.bytes + bytes > maxBytes) return refusal("Overloaded", `the outbox is full at ${maxBytes} bytes`)
        return { append: line }
      })
      return id
    }).pipe(
      Effect.mapError((error) => {
        const endpoint = endpoints.get(name)?.endpoint
        return namingRequest(
          endpoint && { method: endpoint.method, url: endpoint.path },
          error instanceof Invalid
            ? refusal(error instanceof InputTooLarge ? "TooLarge" : "InvalidRequest", describe(error))
            : error
        )
      })
    )
