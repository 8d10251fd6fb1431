/**
 * The ways in which a client authenticates. `make` builds a scheme from a credential and a way to send it, and `bearer`,
 * `basic` and `apiKey` are three uses of it. `session` adds the refresh of tokens, in `session/authenticator.ts`, and
 * `all` joins several schemes, in `combinedAuthenticator.ts`.
 */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { type Request, withHeader } from "../core/request.js"
import { checkOptions, optionalFunction, within } from "../internal/options.js"
import { reveal, type Secret } from "../internal/secrets.js"
import { captureServices } from "../internal/services.js"
import { base64, utf8 } from "../protocol/bytes.js"
import { checkHeaders } from "../protocol/headers.js"
import { Invalid } from "../protocol/invalid.js"
import { addMissingQuery } from "../protocol/query.js"
import { toNames } from "../protocol/redaction/names.js"
import { encodeComponent } from "../protocol/url.js"
import type { Authenticator } from "./authenticator.js"
import { combinedAuthenticator } from "./combinedAuthenticator.js"
import { credentialAuthenticator, type Scheme } from "./credentialAuthenticator.js"
import { type Auth, SetUp, setUpAuth } from "./scheme.js"
import { asBearer, type Placement, sessionAuthenticator } from "./session/authenticator.js"
import { type Session, State } from "./session/service.js"
import type { SessionState } from "./session/state.js"
import type { SessionPool } from "./SessionPool.js"
import { checkCredential } from "./tokens.js"

export type { Scheme } from "./credentialAuthenticator.js"
export type { Auth } from "./scheme.js"

/**
 * A credential, or an Effect that gives one in the caller's fiber before each try. Where the Effect fails, the call
 * fails with `RefreshFailed`. A `LoadingError` or `UnauthorizedError` of the Effect keeps its tag and `reason`.
 */
export type Value<R = never> = Secret | Effect.Effect<Secret, unknown, R>

/** A scheme of your own, as for a signed request or a challenge. */
export const make = <C, R = never>(scheme: Scheme<C, R>): Auth<R> => ({
  [SetUp]: Effect.gen(function* () {
    const { credential, headers = [], query = [], send } = scheme
    yield* checkOptions(() =>
      within("auth", () => {
        toNames("query", query)
        checkHeaders(Object.fromEntries([...toNames("headers", headers)].map((name) => [name, ""])))
        for (const name of ["identity", "secrets", "send"] as const) optionalFunction(name, scheme[name] ?? null)
      })
    )
    const provide = yield* captureServices<R>()
    return credentialAuthenticator<C>({
      ...scheme,
      credential: Effect.isEffect(credential) ? provide(credential as Effect.Effect<C, unknown, R>) : credential,
      send: (request, next, value) => provide(send(request, next, value))
    })
  })
})

/** What a built-in scheme sends, and the secrets that it was made from. */
interface Credential {
  readonly text: string
  readonly secrets: ReadonlyArray<Secret>
}

interface Parts<R> extends Pick<Scheme<Credential>, "headers" | "query"> {
  readonly values: ReadonlyArray<Value<R>>
  /** Makes the credential from the values. Throws `Invalid`. */
  readonly combine: (...values: Array<Secret>) => string
  readonly attach: (request: Request, credential: string) => Request
}

/** As `make`, but `send` needs no services, which spares each call a change of its context. */
const fromValues = <R>({ attach, combine, values, ...places }: Parts<R>): Auth<R> => {
  const check = (given: ReadonlyArray<Secret>): Credential => {
    const text = within("auth", () => combine(...given))
    const last = given.at(-1)!
    // Many APIs take their key as the user of Basic, with no password or a dummy.
    const userIsKey = given.length > 1 && (reveal(last) === "" || Redacted.isRedacted(given[0]))
    return { text, secrets: [...new Set([text, reveal(last), ...(userIsKey ? [reveal(given[0]!)] : [])])] }
  }
  const fetched = Effect.tryMap(
    Effect.forEach(values, (value) => (Effect.isEffect(value) ? value : Effect.succeed(value))),
    { try: check, catch: (thrown) => thrown }
  )
  const setUp = Effect.gen(function* () {
    const provide = yield* captureServices<R>()
    return credentialAuthenticator<Credential>({
      ...places,
      credential: values.some(Effect.isEffect)
        ? provide(fetched)
        : yield* checkOptions(() => check(values as Array<Secret>)),
      identity: ({ text }) => text,
      secrets: ({ secrets }) => secrets,
      send: (request, next, { text }) => next(attach(request, text))
    })
  })
  return { [SetUp]: setUp }
}

const inHeader =
  (name: string, prefix: string = "") =>
  (request: Request, credential: string): Request =>
    withHeader(request, name, prefix + credential)

/**
 * Sends `Authorization: Bearer <token>`.
 *
 * @example
 * ```ts
 * import { Config } from "effect"
 * import { ApiClient, Auth } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layerConfig({
 *   baseUrl: "https://api.example.com",
 *   auth: Config.map(Config.redacted("MOVIES_TOKEN"), Auth.bearer)
 * })
 * ```
 */
export const bearer = <R = never>(token: Value<R>): Auth<R> =>
  fromValues({
    headers: ["authorization"],
    values: [token],
    combine: (secret) => checkCredential("token", secret),
    attach: inHeader("authorization", "Bearer ")
  })

/**
 * Sends `Authorization: Basic …`, in UTF-8.
 *
 * @example
 * ```ts
 * import { Config } from "effect"
 * import { ApiClient, Auth } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   auth: Auth.basic("reports", Config.redacted("MOVIES_PASSWORD"))
 * })
 * ```
 */
export const basic = <R1 = never, R2 = never>(user: Value<R1>, password: Value<R2>): Auth<R1 | R2> =>
  fromValues<R1 | R2>({
    headers: ["authorization"],
    values: [user, password],
    combine: (...secrets) => {
      const [name, word] = secrets.map(reveal)
      if (typeof name !== "string" || name.includes(":")) throw new Invalid("must be a string with no colon", ["user"])
      if (typeof word !== "string") throw new Invalid("must be a string", ["password"])
      return base64(utf8(`${name}:${word}`))
    },
    attach: inHeader("authorization", "Basic ")
  })

/**
 * Sends a key in the header, or the query parameter, of the given name.
 *
 * @example
 * ```ts
 * import { Config } from "effect"
 * import { ApiClient, Auth } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   auth: Auth.apiKey({ header: "x-api-key", value: Config.redacted("MOVIES_KEY") })
 * })
 * ```
 */
export const apiKey = <R = never>(
  options: { readonly value: Value<R> } & (
    { readonly header: string; readonly query?: never } | { readonly query: string; readonly header?: never }
  )
): Auth<R> => {
  const { header, query, value } = options
  const inQuery = (request: Request, key: string): Request => ({
    ...request,
    url: addMissingQuery(request.url, `${encodeComponent(query!)}=${encodeComponent(key)}`)
  })
  const checkPlace = checkOptions(() =>
    within("auth", () => {
      if (!header === !query) throw new Invalid("an API key needs either `header` or `query`")
      if (header) checkHeaders({ [header]: "" })
      else encodeComponent(query!, ["query"])
    })
  )
  const scheme = fromValues({
    ...(header ? { headers: [header] } : { query: [query ?? ""] }),
    values: [value],
    combine: (secret) => checkCredential("value", secret),
    attach: header ? inHeader(header.toLowerCase()) : inQuery
  })
  return { [SetUp]: Effect.zipRight(checkPlace, scheme[SetUp]) }
}

/** How a session's access token is sent. */
export interface SessionOptions {
  /** Default: `authorization`. `false` attaches nothing, for a login that lives in cookies. */
  readonly header?: string | false | undefined
  /** What goes before the token, with any space. Default: `"Bearer "`, whatever the header. */
  readonly prefix?: string | undefined
}

const checkPlacement = ({ header = asBearer.header, prefix = asBearer.prefix }: SessionOptions): Placement => {
  if (typeof prefix !== "string" || !/^([!-~][ -~]*)?$/.test(prefix)) {
    throw new Invalid("must be printable ASCII that does not start with a space", ["prefix"])
  }
  if (header === false) return { header, prefix }
  if (typeof header !== "string") throw new Invalid("must be the name of a header, or false", ["header"])
  within("header", () => checkHeaders({ [header.toLowerCase()]: "" }))
  return { header: header.toLowerCase(), prefix }
}

/**
 * Sends the access token of a session or a pool, refreshes it, and replays what the server rejected.
 *
 * @example
 * ```ts
 * import { ApiClient, Auth, Session } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * class User extends Session.Tag("User")<User>() {}
 *
 * // This Layer needs User.layer. Provide it with Layer.provideMerge, so that you can call User.signIn.
 * const MoviesLive = Movies.layer({ baseUrl: "https://api.example.com", auth: Auth.session(User) })
 * ```
 */
export const session = <Id>(
  tag: Context.Tag<Id, Session> | Context.Tag<Id, SessionPool>,
  options: SessionOptions = {}
): Auth<Id> => ({
  [SetUp]: Effect.gen(function* () {
    const placement = yield* checkOptions(() => within("auth", () => checkPlacement(options)))
    const state = (yield* tag)[State] as SessionState | ((placement: Placement) => Authenticator)
    return typeof state === "function" ? state(placement) : sessionAuthenticator(state, placement)
  })
})

/**
 * Sends several credentials at once, such as an application's key and a user's session. They are attached in this
 * order, so a scheme that signs the request goes last.
 */
export const all = <Schemes extends readonly [Auth<unknown>, ...Array<Auth<unknown>>]>(
  ...schemes: Schemes
): Auth<Schemes[number] extends Auth<infer R> ? R : never> => {
  const setUp = Effect.gen(function* () {
    yield* checkOptions(() => {
      if (schemes.length > 0 && schemes.every((scheme) => SetUp in Object(scheme))) return
      throw new Invalid("Auth.all takes one or more schemes of Auth", ["auth"])
    })
    const members = (yield* Effect.forEach(schemes, setUpAuth)) as Array<Authenticator>
    return yield* checkOptions(() => within("auth", () => combinedAuthenticator(members)))
  })
  // It needs what its schemes need, which the compiler cannot follow through the list.
  return { [SetUp]: setUp } as Auth
}
