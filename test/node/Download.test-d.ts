import { Schema, type Stream } from "effect"
import { ApiClient, type CallError, Endpoint } from "effect-networking"
import { Download } from "effect-networking/node"
import { expectTypeOf } from "vitest"

class Files extends ApiClient.Tag("Files")<Files>() {}
declare const service: ApiClient.ApiClient
const get = Endpoint.get("/:id", { params: Schema.Struct({ id: Schema.Int }), error: Schema.String })
const input = { params: { id: 1 } }
type Result<R> = Stream.Stream<ApiClient.Progress, CallError<string>, R>

expectTypeOf(Download.toFile(Files, get, input, { path: "a" })).toEqualTypeOf<Result<Files>>()
expectTypeOf(Download.toFile(service, get, input, { path: "a" })).toEqualTypeOf<Result<never>>()
// @ts-expect-error the input needs its params
Download.toFile(Files, get, {}, { path: "a" })
// @ts-expect-error the path is required
Download.toFile(Files, get, input, {})
