/** Opens the IndexedDB database, and runs transactions on it as Effects. */
import type { PlatformError } from "@effect/platform/Error"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { makeDeferred } from "../internal/fiber.js"
import { systemError } from "../storage/errors.js"
import { fromThrown } from "./faults.js"

const layoutVersion = 1
const storeName = "values"

/** Makes the requests of a transaction, and gives what to make of them once it has completed. */
export type Work<A> = (values: IDBObjectStore) => () => Effect.Effect<A, PlatformError>

/** Runs one transaction to its completion. Interruption aborts it, unless it is already committing. */
export type Transact = <A>(method: string, mode: IDBTransactionMode, work: Work<A>) => Effect.Effect<A, PlatformError>

/** A connection that is opened at first use, and again whenever it has been lost. */
export const makeDatabase = (name: string): Effect.Effect<Transact, never, Scope.Scope> =>
  Effect.suspend(() => {
    let connection: IDBDatabase | undefined
    let opening: Deferred.Deferred<IDBDatabase, unknown> | undefined
    let closed = false

    /** Transactions that have begun still complete. */
    const drop = (database: IDBDatabase | undefined): void => {
      database?.close()
      if (connection === database) connection = undefined
    }

    const open = (): Deferred.Deferred<IDBDatabase, unknown> => {
      const request = indexedDB.open(name, layoutVersion)
      const opened = makeDeferred<IDBDatabase, unknown>()
      const finish = (result: Effect.Effect<IDBDatabase, unknown>): void => {
        opening = undefined
        Deferred.unsafeDone(opened, result)
      }
      request.onupgradeneeded = () => request.result.createObjectStore(storeName)
      request.onerror = () => finish(Effect.fail(request.error))
      request.onsuccess = () => {
        const database = (connection = request.result)
        // An open connection would block the tab that deletes or upgrades the database.
        database.onversionchange = database.onclose = () => drop(database)
        if (closed) drop(database)
        finish(Effect.succeed(database))
      }
      return opened
    }

    const connect = (method: string): Effect.Effect<IDBDatabase, PlatformError> =>
      Effect.suspend(() => {
        if (closed) return Effect.fail(systemError(method, "BadResource", "the BrowserStorage Layer is closed"))
        if (connection !== undefined) return Effect.succeed(connection)
        try {
          return Effect.mapError(Deferred.await((opening ??= open())), (thrown) => fromThrown(method, thrown))
        } catch (thrown) {
          return Effect.fail(fromThrown(method, thrown))
        }
      })

    const attempt = <A>(
      method: string,
      mode: IDBTransactionMode,
      work: Work<A>,
      reconnects: number
    ): Effect.Effect<A, PlatformError> =>
      Effect.flatMap(connect(method), (database) =>
        Effect.async<A, PlatformError>((resume) => {
          let transaction: IDBTransaction
          let result: ReturnType<Work<A>>
          try {
            // The default, "relaxed", completes before the disk has what may be the only copy of a token.
            transaction = database.transaction(storeName, mode, { durability: "strict" })
            result = work(transaction.objectStore(storeName))
          } catch (thrown) {
            drop(database)
            // Nothing has been requested yet, so trying again repeats nothing.
            const again = reconnects > 0 && thrown instanceof Error && thrown.name === "InvalidStateError"
            return resume(again ? attempt(method, mode, work, reconnects - 1) : Effect.fail(fromThrown(method, thrown)))
          }
          transaction.oncomplete = () => resume(Effect.suspend(result))
          transaction.onabort = () => {
            // A browser that has lost its storage process says so with this error, and may fire no `close`.
            if (transaction.error?.name === "UnknownError") drop(database)
            resume(Effect.fail(fromThrown(method, transaction.error ?? "the transaction was aborted")))
          }
          // A write left waiting could land after its lock has passed on. One that is committing is ahead of all others.
          return Effect.ignore(Effect.try(() => transaction.abort()))
        })
      )

    const transact: Transact = (method, mode, work) => attempt(method, mode, work, 2)
    return Effect.acquireRelease(Effect.succeed(transact), () => Effect.sync(() => ((closed = true), drop(connection))))
  })
