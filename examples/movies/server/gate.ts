import jsonServer from "json-server"
import { randomUUID } from "node:crypto"

export interface GateOptions {
  /** How many requests an access token lasts. Counting requests instead of seconds makes every run alike. */
  readonly tokenLife: number
  /** Paths that answer 503 the first time. */
  readonly flakyPaths: ReadonlyArray<string>
}

/** Issues tokens to one guest, lets only a live token through, and counts what it did. */
export const makeGate = ({ flakyPaths, tokenLife }: GateOptions) => {
  const counts = { passed: 0, failed: 0, rejected: 0, refreshes: 0 }
  const yetToFail = new Set(flakyPaths)
  let tokens = { accessToken: randomUUID(), refreshToken: randomUUID() }
  let usesLeft = 0

  const issue = () => {
    usesLeft = tokenLife
    tokens = { accessToken: randomUUID(), refreshToken: randomUUID() }
    return tokens
  }

  const gate = jsonServer.create()
  gate.use(jsonServer.bodyParser)
  gate.post("/auth/guest", (_request, response) => {
    response.json(issue())
  })
  gate.post("/auth/refresh", (request, response) => {
    counts.refreshes++
    // A refresh token works once, so a client that sent two refreshes at a time would be signed out.
    if (request.body?.refreshToken === tokens.refreshToken) response.json(issue())
    else response.status(400).json({ code: "invalid_grant", message: "The refresh token is unknown or spent" })
  })
  gate.use((request, response, next) => {
    if (request.headers.authorization !== `Bearer ${tokens.accessToken}` || usesLeft === 0) {
      counts.rejected++
      response.status(401).json({ code: "invalid_token", message: "The access token is unknown or expired" })
    } else if (yetToFail.delete(request.path)) {
      counts.failed++
      response.status(503).json({ code: "unavailable", message: "Try again" })
    } else {
      counts.passed++
      usesLeft--
      next()
    }
  })
  return { gate, counts }
}
