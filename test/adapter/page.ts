/** Runs in a browser, and reports what `Adapter.fetch` gives there. */
import { Effect, Layer, Schedule } from "effect"
import { Adapter, ApiClient, Auth, FetchTransport } from "effect-networking"

class Api extends ApiClient.Tag("Api")<Api>() {}

export const observe = async (baseUrl) => {
  const client = Api.layer({ baseUrl, auth: Auth.bearer("token"), retry: { schedule: Schedule.forever, times: 1 } })
  const fetch = await Effect.runPromise(
    Effect.provide(Adapter.fetch(Api), Layer.provide(client, FetchTransport.layer()))
  )
  const resent = await fetch(new Request(`${baseUrl}/busy`, { method: "PUT", body: "again" }))
  const moved = (await fetch("/moved")).clone()
  const controller = new AbortController()
  const reader = (await fetch("/events", { signal: controller.signal })).body.getReader()
  const first = new TextDecoder().decode((await reader.read()).value)
  controller.abort()
  return {
    resent: await resent.text(),
    moved: [moved.redirected, moved.url.slice(baseUrl.length), moved.status, (await moved.text()).length],
    stream: [first, await reader.read().catch((error) => error.name)],
    manual: await fetch("/moved", { redirect: "manual" }).catch((error) => error.cause.reason)
  }
}
