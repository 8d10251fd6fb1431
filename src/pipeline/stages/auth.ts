/** Hands each try that needs the client's credential to its `Authenticator`, which attaches it and may replay. */
import * as Effect from "effect/Effect"
import type { Authenticator } from "../../auth/authenticator.js"
import { withoutQueryPairs } from "../../protocol/query.js"
import type { Send } from "../callState.js"
import { toNext } from "./middleware.js"

export const authenticate =
  (auth: Authenticator) =>
  (send: Send): Send => {
    const next = toNext(send)
    return (request) => {
      if (!request.call.usesAuth(request)) return send(request)
      const state = request.call.authState!
      const sending = auth.send(state, request, next)
      // The stages above never see a credential, so the URL that answered must not show it either.
      return auth.query.length === 0
        ? sending
        : Effect.map(sending, (response) => ({ ...response, url: withoutQueryPairs(response.url, state.query ?? "") }))
    }
  }
