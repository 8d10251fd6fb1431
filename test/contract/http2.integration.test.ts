// The whole contract on NodeTransport over HTTP/2: against node:http2, and against nginx with a test's server behind it.
import { Effect, Layer } from "effect"
import { NodeTransport } from "effect-networking/node"
import { makeAuthority } from "../support/certificates.js"
import { startNginx } from "../support/nginx.js"
import { serveDirectly, Serving } from "../support/server.js"
import { contract } from "./suite.js"
import { wrapped } from "./transports.js"

const authority = makeAuthority()
const tls = authority.issue("server")
const transport = NodeTransport.layer({ proxy: false, tls: { ca: authority.cert } })

const nodeHttp2 = Layer.succeed(Serving, (handler, options) => serveDirectly(handler, { ...options, tls, http2: {} }))

/** nginx passes all on as it comes, and resets the stream where it would answer 502 for a server that has failed. */
const nginx = Layer.succeed(Serving, (handler, { port, ...options } = {}) =>
  Effect.gen(function* () {
    const behind = yield* serveDirectly(handler, options)
    const front = yield* startNginx({
      tls,
      port,
      http: `upstream behind { server 127.0.0.1:${behind.port} max_fails=0; keepalive 8; }`,
      server: `
        if ($server_protocol != "HTTP/2.0") { return 505; }
        client_max_body_size 0; error_page 502 = @reset;
        location @reset { return 444; }
        location / {
          proxy_pass http://behind; proxy_http_version 1.1; proxy_set_header connection ""; proxy_redirect off;
          proxy_buffer_size 128k; proxy_buffers 4 128k; proxy_buffering off; proxy_request_buffering off; proxy_next_upstream off;
        }`
    })
    return { ...behind, url: front.url, port: front.port }
  })
)

for (const [name, server] of Object.entries({ "node:http2": nodeHttp2, nginx })) {
  contract(name, Layer.merge(transport, server))
  contract(`${name}, wrapped`, Layer.merge(Layer.provide(wrapped, transport), server))
}
