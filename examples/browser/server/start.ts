import { Effect } from "effect"
import { makeApi } from "./api.js"
import { allowing } from "./cors.js"
import { listen, type Reply } from "./http.js"
import { buildSite } from "./site.js"

/** Serves the app on `port` and its API on another, until the scope closes. Port 0 takes any free one. */
export const start = (port: number) =>
  Effect.gen(function* () {
    let files: ReadonlyMap<string, Reply> = new Map()
    const appUrl = yield* listen(port, (request, response) => {
      const { status, headers, body } = files.get(request.url?.split("?")[0] ?? "") ?? { status: 404 }
      response.writeHead(status, headers).end(body)
    })
    const api = makeApi()
    const apiUrl = yield* listen(port === 0 ? 0 : port + 1, allowing(appUrl, api.route))
    files = yield* Effect.promise(() => buildSite(apiUrl))
    return { appUrl, apiUrl, api }
  })
