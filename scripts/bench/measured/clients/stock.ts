import * as HttpBody from "@effect/platform/HttpBody"
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { headers, query, type Work } from "../workload.js"
import type { Client } from "./client.js"
import { fromEffect, schemas } from "./effect.js"

const decoders = {
  movies: HttpClientResponse.schemaBodyJson(schemas.movies),
  receipt: HttpClientResponse.schemaBodyJson(schemas.receipt),
  issues: HttpClientResponse.schemaBodyJson(schemas.issues)
}

/** Effect's own client with Schema, and with no retry or timeout. */
export const stock = (baseUrl: string, transport: Layer.Layer<HttpClient.HttpClient>): Promise<Client> =>
  fromEffect(
    transport,
    Effect.map(HttpClient.HttpClient, (plain) => {
      const client = HttpClient.filterStatusOk(plain)
      return ({ body, path, shape }: Work) =>
        Effect.flatMap(
          body === undefined
            ? client.get(baseUrl + path, { headers, urlParams: query })
            : client.post(baseUrl + path, { headers, urlParams: query, body: HttpBody.unsafeJson(body) }),
          (response): Effect.Effect<unknown, unknown> => decoders[shape](response)
        )
    })
  )
