import { createHash } from "node:crypto"
import { once } from "node:events"
import { createServer } from "node:http"
import { createSecureServer } from "node:http2"
import { buffer } from "node:stream/consumers"
import { gzipSync } from "node:zlib"
import { makeAuthority } from "../support/certificates.js"

/** Accepts a WebSocket, sends it its own credential in one short text frame, and hangs up on its close frame. */
const greet = ({ headers }, socket) => {
  const accept = createHash("sha1")
    .update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
    .digest("base64")
  const text = Buffer.from(JSON.stringify(headers.authorization ?? "none"))
  socket.on("error", () => {}).once("data", () => socket.end(Uint8Array.of(0x88, 0)))
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\nconnection: upgrade\r\nsec-websocket-accept: ${accept}\r\n\r\n`
  )
  socket.write(Uint8Array.of(0x81, text.length, ...text))
}

/**
 * The API that the smoke program calls, on two origins, and a TLS server that tells its protocol.
 * The first segment of a path names a run, with its own state.
 */
export const startApi = async () => {
  const visits = new Map()
  const streams = new Map()
  const handle = async (request, response) => {
    const { pathname, search } = new URL(request.url, "http://127.0.0.1")
    const [, run, route] = pathname.split("/")
    const { headers } = request
    const body = await buffer(request)
    const json = (value, status = 200) => response.writeHead(status).end(JSON.stringify(value))
    const visit = (visits.get(pathname) ?? 0) + 1
    visits.set(pathname, visit)
    switch (route) {
      case "movie":
        return json({ id: 550, title: pathname.slice(run.length + 1) + search })
      case "flaky":
        return visit === 1 ? request.socket.destroy() : json({ visit }, visit === 2 ? 503 : 200)
      case "reset":
        return request.socket.destroy()
      case "me":
        return json(headers.authorization, headers.authorization === "Bearer access-2" ? 200 : 401)
      case "refresh":
        return json({ accessToken: "access-2" }, visit === 1 && JSON.parse(body).token === "refresh-1" ? 200 : 400)
      case "near":
        return response.writeHead(302, { location: `/${run}/key` }).end()
      case "far":
        return response.writeHead(302, { location: `${origins[1]}/${run}/key` }).end()
      case "key":
        return json({ key: headers["x-api-key"] ?? null, moved: `http://${headers.host}` === origins[1] })
      case "gzip":
        return response.writeHead(200, { "content-encoding": "gzip" }).end(gzipSync(JSON.stringify("é".repeat(50_000))))
      case "upload": {
        const form = await new Response(body, { headers: { "content-type": headers["content-type"] } }).formData()
        const image = form.get("image")
        const bytes = new Uint8Array(await image.arrayBuffer())
        const sha256 = createHash("sha256").update(bytes).digest("hex")
        const hasLength = headers["content-length"] === String(body.length)
        return json({ caption: form.get("caption"), name: image.name, sha256, hasLength })
      }
      // The end comes only once the client has seen the start, so a client that buffers never finishes.
      case "stream":
        return (streams.set(run, response.writeHead(200)), response.write("first\n"))
      case "finish":
        return (streams.get(run).end("last\n"), json(null))
      default:
        return json(null, 404)
    }
  }
  const servers = [0, 1].map(() =>
    createServer((request, response) =>
      handle(request, response).catch((error) => response.writeHead(400).end(String(error)))
    )
      .on("upgrade", greet)
      .listen(0, "127.0.0.1")
  )
  const authority = makeAuthority()
  const { cert, key, pin } = authority.issue("smoke")
  const tls = createSecureServer({ cert, key, allowHTTP1: true }, (request, response) =>
    response.end(request.httpVersion)
  ).listen(0, "127.0.0.1")
  await Promise.all([...servers, tls].map((server) => once(server, "listening")))
  const origins = servers.map((server) => `http://127.0.0.1:${server.address().port}`)
  return {
    origin: origins[0],
    secure: { baseUrl: `https://127.0.0.1:${tls.address().port}`, ca: authority.cert, pin, otherPin: authority.pin },
    close: () => {
      tls.close()
      for (const server of servers) server.close().closeAllConnections()
    }
  }
}
