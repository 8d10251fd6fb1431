/**
 * A download asks for no compression, and may get `Content-Encoding: gzip` all the same. That means one of two things.
 * Many servers label a stored `.tar.gz` so, and the body is then the file. An object store may hold `data.json`
 * compressed, and the file is then what the body unpacks to. Names and types tell the two apart, and a checksum settles it.
 *
 * An archive is known by an ending such as `.gz` or `.tgz` in the target's path, the URL or `Content-Disposition`, or
 * by a type such as `application/gzip`.
 */
import type { HeaderRecord } from "../../protocol/headers.js"
import { splitQuery } from "../../protocol/url.js"

const packedName = /\.(gz|tgz|gzip|svgz|br|zst|tzst|zz|z)("?\s*(;|$))/i
const packedType = /^application\/(x-)?(gzip|gunzip|tgz|compressed-tar|gtar-compressed|compress|zstd|brotli|zlib)\b/i

/** Decides for one download whether a compressed body is saved as sent. */
export class CodingChoice {
  private readonly askedForCoding: boolean
  private latest: boolean | undefined = undefined
  private forced: boolean | undefined = undefined

  constructor(
    private readonly path: string,
    headers: object = {}
  ) {
    this.askedForCoding = Object.entries(Object(headers)).some(
      ([name, value]) => name.toLowerCase() === "accept-encoding" && value !== undefined && value !== "identity"
    )
  }

  readonly keeps = (url: string, headers: HeaderRecord): boolean => {
    if (this.askedForCoding) return false
    const names = [this.path, splitQuery(url)[0], headers["content-disposition"] ?? ""]
    const looksPacked = names.some((name) => packedName.test(name)) || packedType.test(headers["content-type"] ?? "")
    return (this.latest = this.forced ?? looksPacked)
  }

  /** After a wrong checksum: reverses the choice, once. False if no choice was made, or it is already reversed. */
  tryTheOtherWay(): boolean {
    if (this.latest === undefined || this.forced !== undefined) return false
    this.forced = !this.latest
    return true
  }
}
