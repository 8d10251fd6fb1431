import { HttpClient } from "@effect/platform"
import { Context, Effect, Layer, Option, Schedule } from "effect"
import { ApiClient } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { NodeTransport } from "effect-networking/node"
import { Notes, ReasonSchema } from "./fixtures/notes_pb.js"

export class Api extends ApiClient.Tag("Api")<Api>() {}

export const protocols = ["grpc", "grpc-web", "connect"]

export const notesOf = (protocol, options = {}) =>
  Grpc.service(Notes, { protocol, details: [ReasonSchema], ...options })

export const node = (options = {}) => NodeTransport.layer({ proxy: false, ...options })

/** A client that closes with the scope, retries without a wait, and has `open` too. */
export const clientOf = (baseUrl, transport = node(), options = {}) =>
  Effect.gen(function* () {
    const httpClient = Context.get(yield* Layer.build(transport), HttpClient.HttpClient)
    const layer = Api.layer({ baseUrl, retry: { times: 2, schedule: Schedule.forever, budget: false }, ...options })
    const context = yield* Effect.provideService(Layer.build(layer), HttpClient.HttpClient, httpClient)
    return { ...Context.get(context, Api), open: (...args) => Effect.provide(Api.open(...args), context) }
  })

/** The code of a failure, or else the reason or the tag of the error. */
export const kindOf = (error) =>
  error && (error.body && Option.isSome(error.body) ? error.body.value.code : (error.reason ?? error._tag))

export const failureOf = (effect) => Effect.map(Effect.flip(effect), kindOf)

export const textsOf = (messages) => Array.from(messages, ({ text }) => text)
