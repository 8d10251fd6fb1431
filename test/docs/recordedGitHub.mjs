// Loaded before each program of the manual. It sends what is meant for api.github.com to a server on loopback, which
// answers with GitHub's own response, as Octokit recorded it.
import { once } from "node:events"
import { createServer } from "node:http"
import { createRequire } from "node:module"

const [recorded] = createRequire(import.meta.url)(
  "@octokit/fixtures/scenarios/api.github.com/get-repository/normalized-fixture.json"
)

const server = createServer(({ method, url }, response) => {
  const matches = method.toLowerCase() === recorded.method && url === recorded.path
  response.writeHead(matches ? recorded.status : 404, {
    "content-type": recorded.headers["content-type"],
    connection: "close"
  })
  response.end(JSON.stringify(matches ? recorded.response : {}))
})
await once(server.listen(0, "127.0.0.1").unref(), "listening")

const { fetch } = globalThis
globalThis.fetch = (url, init) =>
  fetch(
    typeof url === "string" ? url.replace("https://api.github.com", `http://127.0.0.1:${server.address().port}`) : url,
    init
  )
