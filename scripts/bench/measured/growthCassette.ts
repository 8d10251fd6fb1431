/** Records a cassette and replays it, with a server in memory, so that the CPU time is the cassette's own. */
import * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import { ApiClient, Auth, Endpoint } from "effect-networking"
import { Cassette } from "effect-networking/testing"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { equal, ok } from "node:assert/strict"
import { createHash } from "node:crypto"
import { answer } from "./answer.js"

/** How many exchanges to record, how many items each has, and the name of the item's field with a random value. */
export interface Workload {
  readonly exchanges: number
  readonly items: number
  readonly field: string
}

/** Milliseconds of CPU. */
export interface Spent {
  readonly record: number
  readonly replay: number
}

class Api extends ApiClient.Tag("Api")<Api>() {}

const list = Endpoint.get("/items", {
  query: Schema.Struct({ page: Schema.Int }),
  success: Schema.Array(Schema.Struct({ id: Schema.Int }))
})

const cpuMillis = async (work: Effect.Effect<unknown, unknown>): Promise<number> => {
  globalThis.gc?.()
  const before = process.cpuUsage()
  await Effect.runPromise(work)
  const { system, user } = process.cpuUsage(before)
  return (system + user) / 1000
}

answer(async ({ exchanges, field, items }: Workload): Promise<Spent> => {
  const secretOf = (id: number): string => createHash("md5").update(`${id}`).digest("hex")
  const pages = Array.from({ length: exchanges }, (_, page) =>
    JSON.stringify(
      Array.from({ length: items }, (_, at) => page * items + at).map((id) => ({ id, [field]: secretOf(id) }))
    )
  )
  const server = HttpClient.make((request, url) =>
    Effect.sync(() => HttpClientResponse.fromWeb(request, new Response(pages[Number(url.searchParams.get("page"))])))
  )
  const client = Api.layer({
    baseUrl: "https://api.example.com",
    auth: Auth.apiKey({ query: "app", value: "k3y-1234" })
  })
  const readAll = Effect.forEach(pages, (_, page) =>
    Effect.map(Api.call(list, { query: { page } }), (rows) => equal(rows.at(-1)?.id, (page + 1) * items - 1))
  ).pipe(Effect.provide(client))

  let har = ""
  const recorder = Cassette.recordWith((saved) => Effect.sync(() => (har = saved)))
  const record = await cpuMillis(
    Effect.provide(readAll, Layer.provide(recorder, Layer.succeed(HttpClient.HttpClient, server)))
  )
  ok(!har.includes(secretOf(0)) && !har.includes("k3y-1234"), "The secrets must be hidden")
  return { record, replay: await cpuMillis(Effect.provide(readAll, Cassette.fromHar(har))) }
})
