/** The public types of an outbox. */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Arguments } from "../../client/ApiClient.js"
import type { LoadingError, UnauthorizedError } from "../../core/errors.js"
import type { Any, Input } from "../../endpoint/types.js"

/** The endpoints of an outbox, by the names under which their writes are stored. Keep a name across releases. */
export type Endpoints = Readonly<Record<string, Any>>

/** Why the last try of a write failed. */
export interface Failure {
  /** The server's status, where it answered. */
  readonly status?: number | undefined
  /** The error's message, with secrets redacted. */
  readonly message: string
}

/** A queued write. Its `name` tells the type of its `input`. */
export type Write<E extends Endpoints> = {
  readonly [Name in keyof E & string]: {
    /** Also its `Idempotency-Key`. */
    readonly id: string
    readonly name: Name
    readonly input: Input<E[Name]>
    /** In milliseconds since 1970. */
    readonly queuedAt: number
    /** How many tries have failed. */
    readonly tries: number
    readonly failure: Failure | undefined
  }
}[keyof E & string]

/** A record that this release cannot send. It stays as it is until it is discarded. */
export interface Unreadable {
  readonly id: string
  readonly reason: "Damaged" | "NewerVersion" | "UnknownEndpoint" | "InvalidInput"
  /** The record as it is stored. */
  readonly text: string
}

/** All that an outbox holds, oldest first. Each record is in one list. */
export interface State<E extends Endpoints> {
  /** The present user's writes that are yet to be applied. */
  readonly pending: ReadonlyArray<Write<E>>
  /** The present user's writes that were refused for good. */
  readonly refused: ReadonlyArray<Write<E>>
  /** The writes of anyone else, such as a user who has signed out. Do not show their inputs to this user. */
  readonly others: ReadonlyArray<Write<E>>
  readonly unreadable: ReadonlyArray<Unreadable>
  /** Present while the store cannot be read. The lists are then as last seen. */
  readonly storageError: LoadingError | undefined
}

/** The options of one write. */
export interface EnqueueOptions {
  /** The write's id. Queuing it again while it is in the outbox changes nothing. Default: a new UUID. */
  readonly idempotencyKey?: string | undefined
}

/** Writes that are stored, and sent in order once online. On its tag `Needs` is the tag itself. */
export interface Outbox<in out E extends Endpoints, out Needs = never> {
  /** Stores a write for the present user, and gives its id. A full outbox fails with `Overloaded`. */
  readonly enqueue: <Name extends keyof E & string>(
    name: Name,
    ...rest: Arguments<Input<E[Name]>, EnqueueOptions>
  ) => Effect.Effect<string, LoadingError | UnauthorizedError<never>, Needs>
  /** The present state, then each change. A slow listener skips states, but never the last. */
  readonly state: Stream.Stream<State<E>, never, Needs>
  /** Waits until the present user has no pending write. With nobody signed in, waits until no user has. */
  readonly drained: Effect.Effect<void, never, Needs>
  /** Puts a refused write at the end of the queue, or ends a pending one's backoff. False where there is none. */
  readonly retry: (id: string) => Effect.Effect<boolean, LoadingError, Needs>
  /** Removes any record. A write that is under way may still arrive. False where there is none. */
  readonly discard: (id: string) => Effect.Effect<boolean, LoadingError, Needs>
  /** Makes one of `others` the present user's, where you know that they are one person. False where there is none. */
  readonly adopt: (id: string) => Effect.Effect<boolean, LoadingError | UnauthorizedError<never>, Needs>
}

/** The options of an outbox. */
export interface Options<R = never> {
  /** Its key in the store. Default: `effect-networking/outbox/<the tag's name>`. */
  readonly key?: string | undefined
  /** The most records, of all users and in all lists. Default: 1,000. */
  readonly maxEntries?: number | undefined
  /** The most bytes of all records as they are stored. Default: 4 MiB. */
  readonly maxBytes?: number | undefined
  /**
   * Who is signed in, or `undefined`, where the client's `auth` cannot tell: with a token that rotates, or a cookie.
   * Default: the identity of the client's `auth`.
   */
  readonly user?: Effect.Effect<string | undefined, never, R> | undefined
}
