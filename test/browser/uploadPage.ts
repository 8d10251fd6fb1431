import { FetchHttpClient } from "@effect/platform"
import { Effect, Schema, Stream } from "effect"
import { ApiClient, Auth, Body, Endpoint } from "effect-networking"
import { BrowserTransport } from "effect-networking/browser"

class Api extends ApiClient.Tag("Api")<Api>() {}

const submit = Endpoint.put("/form", {
  body: Body.multipart(Schema.Struct({ file: Body.File })),
  success: Schema.String
})

/** Runs in the page: makes one upload, and gives what came of it with the progress that was heard. */
export const upload = ({ asStream = false, keyHeader, plainFetch = false, size, ...options }) => {
  const bytes = new Uint8Array(size).fill(120)
  const file = asStream ? { stream: Stream.make(bytes), replayable: true } : new File([bytes], "a.txt")
  const auth = keyHeader ? Auth.apiKey({ header: keyHeader, value: "s3cret" }) : Auth.bearer("s3cret")
  const seen = []
  return Api.call(submit, { body: { file } }, { onUploadProgress: (progress) => void seen.push(progress) }).pipe(
    Effect.catchAll((error) => Effect.succeed(error.reason ?? error.status)),
    Effect.map((result) => ({ result, seen })),
    Effect.provide(Api.layer({ ...options, auth })),
    Effect.provide(plainFetch ? FetchHttpClient.layer : BrowserTransport.layer),
    Effect.runPromise
  )
}
