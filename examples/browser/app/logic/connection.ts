import { Stream } from "effect"
import { Connectivity } from "effect-networking"

export const online = Connectivity.changes

/** Each time that a lost connection comes back. */
export const reconnections = online.pipe(
  Stream.drop(1),
  Stream.filter((isOnline) => isOnline)
)
