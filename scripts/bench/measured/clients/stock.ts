import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { headers } from "../workload.js"
import type { Client } from "./client.js"
import { fromEffect, PageSchema } from "./effect.js"

/** Effect's own client with Schema, and with no retry or timeout. */
export const stock = (baseUrl: string, transport: Layer.Layer<HttpClient.HttpClient>): Promise<Client> => {
  const decode = HttpClientResponse.schemaBodyJson(PageSchema)
  return fromEffect(
    transport,
    Effect.map(HttpClient.HttpClient, (plain) => {
      const client = HttpClient.filterStatusOk(plain)
      return (count: number) => Effect.flatMap(client.get(`${baseUrl}/movies/${count}`, { headers }), decode)
    })
  )
}
