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

/** It leaves room for as many streams again, so that a few more do not undo it. */
const windowFor = (streams: number): number =>
  Math.min(2 ** Math.floor(Math.log2(sharedWindow / (2 * streams))), largestWindow)

export class ReceiveWindow {
  private size = smallestWindow

  constructor(private readonly session: ClientHttp2Session) {}

  /** Gives true where it has sent a change, which the server is to acknowledge. */
  grow(streams: number): boolean {
    const grows = windowFor(streams) > this.size && this.canChange
    if (grows) this.set(windowFor(streams))
    return grows
  }

  /** Whether this many streams can be open now. If not, they can once the server has acknowledged the last change. */
  allows(streams: number): boolean {
    return this.fits(streams) || this.canChange
  }

  /** To be called before a stream is opened, so that the server learns of the new size first. */
  makeRoomFor(streams: number): void {
    if (!this.fits(streams)) this.set(smallestWindow)
  }

  private fits(streams: number): boolean {
    return this.size === smallestWindow || this.size * streams <= sharedWindow
  }

  /** Go's server answers several SETTINGS with one acknowledgement. The two sides then disagree, and streams stall. */
  private get canChange(): boolean {
    return !this.session.destroyed && !this.session.pendingSettingsAck
  }

  private set(size: number): void {
    this.size = size
    this.session.settings({ initialWindowSize: size })
  }
}
