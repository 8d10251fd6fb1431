/** The code and reason with which a server closed a socket, kept on the error and the state that it led to. */
import * as Option from "effect/Option"
import type { CallError } from "../../core/errors.js"

/** How a socket was closed. */
export interface Close {
  /** 1005 stands for a close that named no code, and 1006 for a lost connection. */
  readonly code: number
  /** The server's own words, with no secret hidden. Empty where it gave none. */
  readonly reason: string
}

/** A key and not a WeakMap, since Effect passes an error on inside a Proxy that adds its span. */
const CloseKey: unique symbol = Symbol("close")

/** No printer shows a getter, and a server may put a secret in its reason. */
const addUnprinted = <A extends object>(target: A, key: PropertyKey, close: Close | undefined): A =>
  Object.defineProperty(target, key, { get: () => close, configurable: true })

export const errorWithClose = <E extends CallError>(error: E, close: Close): E => addUnprinted(error, CloseKey, close)

export const stateWithClose = <const S extends object>(state: S, close: Close | undefined): S =>
  addUnprinted(state, "close", close)

/** The close that caused an error, as for a `reconnect` Schedule. None where the error has another cause. */
export const closeOf = (error: CallError): Option.Option<Close> => Option.fromNullable(Object(error)[CloseKey])
