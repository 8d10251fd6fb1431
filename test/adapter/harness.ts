import { Effect, Exit, Layer, Schedule, Scope } from "effect"
import { Adapter, ApiClient, Auth, Session } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { onTestFinished } from "vitest"
import { reply, serve } from "../support/server.js"

export class Api extends ApiClient.Tag("Api")<Api>() {}
export class User extends Session.Tag("User")<User>() {}

export const node = NodeTransport.layer({ proxy: false })
export const atOnce = { schedule: Schedule.forever, times: 2 }

/** Serves until the test ends. */
export const listen = async (handler, options?) => {
  const scope = Effect.runSync(Scope.make())
  onTestFinished(() => Effect.runPromise(Scope.close(scope, Exit.void)))
  const server = await Effect.runPromise(Scope.extend(serve(handler, options), scope))
  return { ...server, until: (holds) => Effect.runPromise(server.until(holds)) }
}

/** `Api` for a user whose token is "token-old", and "token-new" after a refresh. */
export const signedIn = (baseUrl, { refresh = undefined, transport = node, ...options } = {}) =>
  Api.layer({ baseUrl, auth: Auth.session(User), retry: atOnce, ...options }).pipe(
    Layer.provideMerge(User.layer({ refresh: refresh ?? (() => Effect.succeed({ accessToken: "token-new" })) })),
    Layer.tap((context) =>
      Effect.provide(User.signIn({ accessToken: "token-old", refreshToken: "token-refresh" }), context)
    ),
    Layer.provideMerge(transport)
  )

/** Runs Effects on a Layer until the test ends. */
export const runner = (layer) => {
  const { dispose, run } = Adapter.promises(layer)
  onTestFinished(dispose)
  return run
}

/** A server, and both adapters of a client whose base URL is `/v1` there. */
export const start = async (handler, { adapter = undefined, serving = undefined, ...options } = {}) => {
  const server = await listen(handler, serving)
  const run = runner(signedIn(`${server.url}/v1`, options))
  const [fetch, http] = await run(Effect.all([Adapter.fetch(Api, adapter), Adapter.httpClient(Api, adapter)]))
  return { server, run, fetch, http }
}

export const echo = (request, response) => reply(200, request.body)(request, response)

/** Answers 503 once, and 401 to the old token. */
export const troubled = (handler) => (request, response) =>
  (request.index === 0 ? reply(503) : request.headers.authorization.endsWith("old") ? reply(401) : handler)(
    request,
    response
  )

/** Sends the headers and "first", and leaves the response in `held`. */
export const holding =
  (held = [], headers = { "content-type": "text/event-stream" }, status = 200) =>
  (_, response) => {
    held.push(response.writeHead(status, headers))
    response.write("first")
  }

export const text = (bytes) => new TextDecoder().decode(bytes)

export const rejection = (promise) =>
  promise.then(
    () => Promise.reject(new Error("it did not reject")),
    (error) => error
  )

/** Collects garbage until `holds`. */
export const collectUntil = async (holds) => {
  setFlagsFromString("--expose-gc")
  const gc = runInNewContext("gc")
  while (!holds()) await new Promise((resolve) => (gc(), setTimeout(resolve, 20)))
}
