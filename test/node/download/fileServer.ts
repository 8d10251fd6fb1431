import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { dirname } from "node:path"

export const checksumOf = (text) => ({ algorithm: "sha256", value: createHash("sha256").update(text).digest("hex") })
export const ranges = (server) => server.requests.map(({ headers }) => headers.range)
export const beside = (path) => fs.readdirSync(dirname(path))

/** Honours Range and ignores If-Range. After `cut` or `stall` bytes it closes, or falls silent. */
export const file =
  (body, { cut, stall, headers = { etag: '"1"' }, most = Infinity } = {}) =>
  (request, response) => {
    const from = Number(/\d+/.exec(request.headers.range ?? "")?.[0] ?? 0)
    const part = from > 0 ? body.slice(from, from + most) : body
    const range = from > 0 && { "content-range": `bytes ${from}-${from + part.length - 1}/${body.length}` }
    response.writeHead(range ? 206 : 200, { "content-length": part.length, ...range, ...headers }).flushHeaders()
    if ((cut ?? stall ?? Infinity) >= part.length) return response.end(part)
    response.write(part.slice(0, cut ?? stall))
    if (cut !== undefined) response.socket.end()
  }
