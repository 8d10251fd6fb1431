/**
 * How much an HTTP/2 server may send on a stream before it is read. A stream moves at most one window in a round
 * trip, so a far server needs a large one. But Node holds a whole window in memory for each stream that is not read,
 * and has one size for all streams of a connection. So the window grows only while a large body is being read, and
 * shrinks as more streams open.
 */
import type { ClientHttp2Session } from "node:http2"

const MiB = 2 ** 20
export const smallestWindow = MiB
const largestWindow = 16 * MiB
/** What the open streams share, until each is down to the smallest window. */
export const sharedWindow = 64 * MiB
/** A body counts as large once this much of it has been read. */
export const largeBody = MiB / 4

/** It goes in powers of two, since each change is a SETTINGS frame. */
const windowFor = (streams: number): number =>
  Math.min(Math.max(2 ** Math.floor(Math.log2(sharedWindow / streams)), smallestWindow), largestWindow)

export class ReceiveWindow {
  private size = smallestWindow

  constructor(private readonly session: ClientHttp2Session) {}

  grow(streams: number): void {
    // Node ends a session that has too many changes unacknowledged.
    if (!this.session.pendingSettingsAck && windowFor(streams) > this.size) this.set(windowFor(streams))
  }

  /** To be called before a stream is opened, so that the server learns of the new size first. */
  shrink(streams: number): void {
    if (this.size * streams > sharedWindow && this.size > smallestWindow) this.set(windowFor(streams))
  }

  private set(size: number): void {
    this.size = size
    if (!this.session.destroyed) this.session.settings({ initialWindowSize: size })
  }
}
