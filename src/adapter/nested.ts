/**
 * For an adapter's `HttpClient` that is the transport of another client. The outer client follows redirects, so that its
 * rules for credentials, cookies and caching see each hop. Only one of the two retries. Each learns the other's secrets.
 */
import * as FetchHttpClient from "@effect/platform/FetchHttpClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { InnerClient } from "../client/innerClient.js"
import type { CallError } from "../core/errors.js"
import { CurrentExchange, type Exchange } from "../pipeline/transport/currentExchange.js"
import { givenFetch } from "../pipeline/transport/fetchHook.js"
import type { AdapterSettings } from "./options.js"
import { type Answer, type Outgoing, send } from "./send.js"

/** The first URL of each outer call, and whether its redirects have passed an origin that the inner client does not trust. */
const chains = /* @__PURE__ */ new WeakMap<object, { readonly first: string; strayed: boolean }>()

/** The outer client has put its own hook in place of `fetch`, and that knows only the outer exchange. */
const withoutOuter = (context: Context.Context<never>): Context.Context<never> => {
  const given = givenFetch(context)
  const rest: Context.Context<never> = Context.omit(CurrentExchange, FetchHttpClient.Fetch)(context)
  return given === undefined ? rest : Context.add(rest, FetchHttpClient.Fetch, given)
}

export const sendNested = <A>(
  { request: outer }: Exchange,
  client: InnerClient,
  settings: AdapterSettings,
  outgoing: Outgoing,
  use: (answer: Answer) => A
): Effect.Effect<A, CallError> => {
  const { call } = outer
  const known = chains.get(call)
  const chain = known === undefined || known.first === outgoing.url ? { first: outgoing.url, strayed: false } : known
  chains.set(call, chain)
  const sending = send(
    client,
    call.limits.retry ? { ...settings, overrides: { ...settings.overrides, retry: false } } : settings,
    {
      ...outgoing,
      redirect: "manual",
      mayResend: call.mayResend(outer),
      anonymous: chain.strayed,
      secrets: call.callSecrets.known()
    },
    (answer) => {
      const { request, response } = answer
      const inner = request.call
      chain.strayed ||= !inner.trusts(request.url)
      for (const secret of inner.callSecrets.possible()) if (inner.redact.finds(secret)) call.addSecret(secret)
      // The outer call's identity does not cover the user whom the inner client calls as.
      if (client.auth !== undefined || !inner.shareable) call.markPrivate()
      const { location } = response.headers
      if (location === undefined) return use(answer)
      // A location may repeat a credential from the query, which the outer client does not know to be one.
      const headers = { ...response.headers, location: inner.callSecrets.withoutCredentials(location) }
      return use({ ...answer, response: { ...response, headers } })
    }
  )
  return Effect.mapInputContext(sending, withoutOuter)
}
