import type { IncomingMessage, RequestListener } from "node:http"
import { json, Refusal, type Reply } from "./http.js"

const preflight: Reply = {
  status: 204,
  headers: {
    "access-control-allow-methods": "GET, POST, PUT",
    "access-control-allow-headers": "authorization, content-type, idempotency-key, if-none-match, cache-control",
    "access-control-max-age": "600"
  }
}

const failure = (error: unknown): Reply =>
  error instanceof Refusal
    ? json({ message: error.message }, error.status)
    : json({ message: "The server failed." }, 500)

/** Opens `route` to the pages of one origin. Errors need the headers too, or the page sees a 401 as a lost connection. */
export const allowing =
  (origin: string, route: (request: IncomingMessage) => Promise<Reply>): RequestListener =>
  async (request, response) => {
    const reply = request.method === "OPTIONS" ? preflight : await route(request).catch(failure)
    response.writeHead(reply.status, { ...reply.headers, "access-control-allow-origin": origin }).end(reply.body)
  }
