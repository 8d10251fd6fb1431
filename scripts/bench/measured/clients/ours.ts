import type * as HttpClient from "@effect/platform/HttpClient"
import { ApiClient, Auth, Endpoint, Session } from "effect-networking"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { token } from "../workload.js"
import type { Client } from "./client.js"
import { fromEffect, PageSchema } from "./effect.js"

class Movies extends ApiClient.Tag("Movies")<Movies>() {}
/** The session whose token the calls carry. */
export class User extends Session.Tag("User")<User>() {}

const listMovies = Endpoint.get("/movies/:count", { params: Schema.Struct({ count: Schema.Int }), success: PageSchema })

/** One call. */
export const get = (count: number) => Movies.call(listMovies, { params: { count } })

/** The client with every default on, and its session. */
export const services = (baseUrl: string, refresh: Effect.Effect<Session.Tokens>) =>
  Layer.provideMerge(Movies.layer({ baseUrl, auth: Auth.session(User) }), User.layer({ refresh: () => refresh }))

/** Our client, signed in, on a transport. */
export const ours = (baseUrl: string, transport: Layer.Layer<HttpClient.HttpClient, unknown>): Promise<Client> =>
  fromEffect(
    Layer.provide(services(baseUrl, Effect.dieMessage("The token was rejected")), transport),
    Effect.as(User.signIn({ accessToken: token, refreshToken: "refresh", expiresIn: "1 hour" }), get)
  )
