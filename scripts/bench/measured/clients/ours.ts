import type * as HttpClient from "@effect/platform/HttpClient"
import {
  Adapter,
  ApiClient,
  Auth,
  CircuitBreaker,
  CookieJar,
  Endpoint,
  Limit,
  Metrics,
  Session
} from "effect-networking"
import type { Middleware } from "effect-networking"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Tracer from "effect/Tracer"
import { inFlight, query, token, type Work } from "../workload.js"
import type { Client } from "./client.js"
import { fromEffect, schemas } from "./effect.js"

class Shop extends ApiClient.Tag("Shop")<Shop>() {}
/** The session whose token the calls carry. */
export class User extends Session.Tag("User")<User>() {}

const Query = Schema.Struct({ page: Schema.Int, language: Schema.String })
const Line = Schema.Struct({ sku: Schema.String, quantity: Schema.Int, price: Schema.Number })

const listMovies = Endpoint.get("/movies/:count", {
  params: Schema.Struct({ count: Schema.Int }),
  query: Query,
  success: schemas.movies
})
const placeOrder = Endpoint.post("/orders", {
  query: Query,
  body: Schema.Struct({ customer: Schema.String, lines: Schema.Array(Line) }),
  success: schemas.receipt
})
const listIssues = Endpoint.get("/issues", { query: Query, success: schemas.issues })

/** One call. */
export const send = ({ body, count }: Work): Effect.Effect<unknown, unknown, Shop> =>
  count !== undefined
    ? Shop.call(listMovies, { params: { count }, query })
    : body !== undefined
      ? Shop.call(placeOrder, { query, body })
      : Shop.call(listIssues, { query })

/** What a busy service would add. The jar sends one cookie with every request. */
export const fourMiddleware = (): ReadonlyArray<Middleware.Middleware> => [
  Metrics.make(),
  CircuitBreaker.make(),
  Limit.concurrency(inFlight),
  CookieJar.make()
]

/** A tracer of the user's that exports nothing, so that only the cost of filling in each span is measured. */
export const OwnTracer: Layer.Layer<never> = Layer.unwrapEffect(
  Effect.map(Effect.tracer, ({ context, span }) => Layer.setTracer(Tracer.make({ span, context })))
)

/** The client with every default on, and its session. */
export const services = (
  baseUrl: string,
  refresh: Effect.Effect<Session.Tokens>,
  middleware: ReadonlyArray<Middleware.Middleware> = []
) =>
  Layer.provideMerge(
    Shop.layer({ baseUrl, auth: Auth.session(User), middleware }),
    User.layer({ refresh: () => refresh })
  )

/** Our client, signed in, on a transport. */
export const ours = (
  baseUrl: string,
  transport: Layer.Layer<HttpClient.HttpClient, unknown>,
  middleware?: ReadonlyArray<Middleware.Middleware>,
  tracer: Layer.Layer<never> = Layer.empty
): Promise<Client> =>
  fromEffect(
    Layer.provide(
      services(baseUrl, Effect.dieMessage("The token was rejected"), middleware),
      Layer.merge(transport, tracer)
    ),
    Effect.as(User.signIn({ accessToken: token, refreshToken: "refresh", expiresIn: "1 hour" }), send)
  )

/** A client with a fixed token, as the `fetch` of other code. */
export const adapted = (
  baseUrl: string,
  transport: Layer.Layer<HttpClient.HttpClient, unknown>
): Promise<Adapter.Fetch> =>
  Adapter.promises(Layer.provide(Shop.layer({ baseUrl, auth: Auth.bearer(token) }), transport)).run(Adapter.fetch(Shop))
