import { FetchHttpClient } from "@effect/platform"
import { Effect, Schema } from "effect"
import { ApiClient, Auth, Body, Endpoint } from "effect-networking"

class Api extends ApiClient.Tag("Api")<Api>() {}

export interface Plan {
  readonly baseUrl: string
  readonly traceHeaders?: ReadonlyArray<string>
  readonly keyHeader?: string
  readonly upload?: string
}

const success = Schema.Unknown
const submit = Endpoint.put("/form", { body: Body.multipart(Schema.Struct({ file: Body.File })), success })

/** Runs in the page: makes one call, and gives what came of it. */
export const call = ({ keyHeader, upload, ...options }: Plan): Promise<unknown> => {
  const auth = keyHeader ? Auth.apiKey({ header: keyHeader, value: "s3cret" }) : Auth.bearer("s3cret")
  const response = upload
    ? Api.response(submit, { body: { file: new File([upload], "a.txt") } })
    : Api.response(Endpoint.get("/item", { success }))
  return response.pipe(
    Effect.catchTag("LoadingError", ({ message, reason }) => Effect.succeed({ reason, message })),
    Effect.provide(Api.layer({ ...options, auth })),
    Effect.provide(FetchHttpClient.layer),
    Effect.runPromise
  )
}
