import { Schema } from "effect"
import type { IncomingMessage } from "node:http"
import { makeAccounts } from "./accounts.js"
import { json, readBytes, readJson, Refusal, type Reply } from "./http.js"
import { makeOnce } from "./idempotency.js"
import { makeLibrary } from "./library.js"

const Credentials = Schema.Struct({ user: Schema.String, password: Schema.String })
const Grant = Schema.Struct({ refreshToken: Schema.String })
const Rating = Schema.Struct({ stars: Schema.Int.pipe(Schema.between(1, 5)) })

/** The API's routes, and the state behind them. */
export const makeApi = () => {
  const accounts = makeAccounts()
  const library = makeLibrary()
  const once = makeOnce()

  const route = async (request: IncomingMessage): Promise<Reply> => {
    const { pathname, searchParams } = new URL(request.url ?? "/", "http://localhost")
    const id = Number(pathname.split("/")[2])
    const signedIn = () => accounts.userOf(request.headers.authorization)

    switch (`${request.method} ${pathname.replace(/^\/(films|posters)\/[^/]+/, "/$1/:id")}`) {
      case "POST /auth/sign-in": {
        const { user, password } = await readJson(request, Credentials)
        return json(accounts.signIn(user, password))
      }
      case "POST /auth/refresh":
        return json(accounts.renew((await readJson(request, Grant)).refreshToken))
      case "POST /auth/revoke":
        accounts.revoke((await readJson(request, Grant)).refreshToken)
        return { status: 204 }
      case "GET /films": {
        const page = library.search(signedIn(), searchParams.get("text") ?? "", Number(searchParams.get("after")))
        // Always asked for again, but good for a day where the server cannot be reached.
        return json(page, 200, { "cache-control": "private, max-age=0, stale-if-error=86400" })
      }
      case "POST /films/:id/ratings": {
        const user = signedIn()
        const { stars } = await readJson(request, Rating)
        return once(user, request.headers["idempotency-key"], `${id}:${stars}`, () => {
          library.rate(user, id, stars)
          return { status: 204 }
        })
      }
      case "PUT /films/:id/poster":
        signedIn()
        return json(library.setPoster(id, await readBytes(request, 5e6)))
      // An <img> sends no token, so a poster is public at an address that cannot be guessed.
      case "GET /posters/:id": {
        const poster = library.posterAt(pathname)
        if (poster === undefined) break
        const headers = { "content-type": poster.type, "cache-control": "max-age=31536000, immutable" }
        return { status: 200, headers, body: poster.bytes }
      }
    }
    throw new Refusal(404, "There is nothing at this address.")
  }

  return { route, accounts, library }
}
