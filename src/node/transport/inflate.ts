/** Decompresses a response's body as it arrives: gzip, deflate or Brotli. */
import type { Transform } from "node:stream"
import * as zlib from "node:zlib"
import type { Receiver } from "./callbacks.js"

export type Sink = Omit<Receiver, "onHead">

export const canInflate = (coding: string): boolean => /^(gzip|x-gzip|deflate|br)$/.test(coding)

const open = (coding: string, first: number): Transform => {
  if (coding === "br") return zlib.createBrotliDecompress()
  if (coding !== "deflate") return zlib.createGunzip()
  // Some servers leave out deflate's zlib wrapper, whose first byte ends in 8.
  return (first & 15) === 8 ? zlib.createInflate() : zlib.createInflateRaw()
}

/** Undoes one content coding, no faster than `next` takes the result. */
export class Inflater implements Sink {
  /** Made for the first byte, since servers label an empty body too. */
  private stream: Transform | undefined = undefined

  constructor(
    private readonly coding: string,
    private readonly next: Sink,
    private readonly onDrain: () => void
  ) {}

  onChunk(chunk: Uint8Array): boolean {
    this.stream ??= open(this.coding, chunk[0]!)
      .on("data", (data: Buffer) => this.next.onChunk(data) || this.stream!.pause())
      .on("end", () => this.next.onEnd())
      .on("error", (error) => this.next.onError(error))
      .on("drain", this.onDrain)
    return this.stream.write(chunk)
  }

  onEnd(): void {
    if (this.stream === undefined) this.next.onEnd()
    else this.stream.end()
  }

  onError(cause: unknown): void {
    this.next.onError(cause)
  }

  resume(): void {
    this.stream?.resume()
  }

  destroy(): void {
    this.stream?.destroy()
  }
}
