/**
 * Declares requests. An endpoint is plain data: `definition.ts` stores it, `encode.ts` turns a call's input into a
 * request, and `decode.ts` turns the response into a value or an error. `types.ts` computes its types from the options.
 */
import type { Method } from "../core/call.js"
import { type AnyOptions, define } from "./definition.js"
import type { AnySchema } from "./schema.js"
import type { AnyDecoder, Api, SharedOptions } from "./types.js"

export type { Any, Api, Endpoint, Envelope, Input, Success } from "./types.js"

/**
 * Declares what the endpoints of one API share, and gives their constructors.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Endpoint } from "effect-networking"
 *
 * // Every endpoint is under /v2, has this error body, and finds its result in { "data": … }.
 * const v2 = Endpoint.api({
 *   prefix: "/v2",
 *   error: Schema.Struct({ message: Schema.String }),
 *   envelope: { at: "data" }
 * })
 *
 * const getGenres = v2.get("/genres", { success: Schema.Array(Schema.String) })
 * ```
 */
export const api = <Prefix extends string = "", E extends AnyDecoder = undefined>(
  shared: SharedOptions<E> & {
    /** Goes before every path. It may hold placeholders. */
    readonly prefix?: Prefix | undefined
  }
): Api<Prefix, E> => {
  // The constructor's type computes from the options what `define` keeps only as data.
  const of = (method: Method): never =>
    ((path: string, own?: AnyOptions) => define(method, path, own, shared as SharedOptions<AnySchema>)) as never
  return {
    get: of("GET"),
    head: of("HEAD"),
    post: of("POST"),
    put: of("PUT"),
    patch: of("PATCH"),
    delete: of("DELETE"),
    options: of("OPTIONS"),
    link: ((method: Method, own?: AnyOptions) =>
      define(
        method,
        "{+url}",
        { ...own, isLink: true },
        { ...(shared as SharedOptions<AnySchema>), prefix: "" }
      )) as never
  }
}

type Plain = Api<"", undefined>
const plain: Plain = /* @__PURE__ */ api({})

/**
 * Declares a GET endpoint.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * const getMovie = Endpoint.get("/movies/{id}", {
 *   params: Schema.Struct({ id: Schema.Int }),
 *   query: Schema.Struct({ language: Schema.optional(Schema.String) }),
 *   success: Schema.Struct({ title: Schema.String, released: Schema.Date }),
 *   error: Schema.Struct({ message: Schema.String })
 * })
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // GET /movies/550?language=es
 * const movie = Movies.call(getMovie, { params: { id: 550 }, query: { language: "es" } })
 * ```
 */
export const get: Plain["get"] = plain.get
/** Declares a HEAD endpoint. */
export const head: Plain["head"] = plain.head
/**
 * Declares a POST endpoint. It is not resent unless it is `idempotent`.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { ApiClient, Endpoint } from "effect-networking"
 *
 * const addReview = Endpoint.post("/reviews", {
 *   body: Schema.Struct({ movie: Schema.Int, text: Schema.String }), // sent as JSON
 *   success: Schema.Struct({ id: Schema.Int })
 * })
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 * const added = Movies.call(addReview, { body: { movie: 550, text: "Worth seeing twice" } })
 * ```
 */
export const post: Plain["post"] = plain.post
/** Declares a PUT endpoint. */
export const put: Plain["put"] = plain.put
/** Declares a PATCH endpoint. It is not resent unless it is `idempotent`. */
export const patch: Plain["patch"] = plain.patch
/** Declares an OPTIONS endpoint. */
export const options: Plain["options"] = plain.options

/**
 * Declares an endpoint whose input has a `url`, such as a `Location` or a signed URL. The headers that it declares go to
 * any origin, and the client's credentials only to trusted ones.
 *
 * @example
 * ```ts
 * import { ApiClient, Body, Endpoint } from "effect-networking"
 *
 * const upload = Endpoint.link("PUT", {
 *   fixedHeaders: { "x-ms-blob-type": "BlockBlob" },
 *   body: Body.stream
 * })
 *
 * class Files extends ApiClient.Tag("Files")<Files>() {}
 * const save = (signedUrl: string, file: Blob) => Files.call(upload, { url: signedUrl, body: file })
 * ```
 */
export const link: Plain["link"] = plain.link

const delete_: Plain["delete"] = plain.delete

export {
  /** Declares a DELETE endpoint. */
  delete_ as delete
}
