import { FetchHttpClient } from "@effect/platform"
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema } from "effect"
import { ApiClient, Body, Decoder, Endpoint } from "effect-networking"
import { NodeTransport } from "effect-networking/node"
import { createHash, randomBytes } from "node:crypto"
import { writeFileSync } from "node:fs"
import { scratchDirectory } from "../support/certificates.js"
import { startServer } from "../support/process.js"

class Registry extends ApiClient.Tag("Registry")<Registry>() {}

const manifestType = "application/vnd.oci.image.manifest.v1+json"
const Descriptor = Schema.Struct({ mediaType: Schema.String, digest: Schema.String, size: Schema.Int })
const Manifest = Schema.Struct({
  schemaVersion: Schema.Literal(2),
  config: Descriptor,
  layers: Schema.Array(Descriptor)
})
const Errors = Schema.Struct({ errors: Schema.Array(Schema.Struct({ code: Schema.String })) })
const Located = Schema.Struct({ location: Schema.String })
const Digested = Schema.Struct({ "docker-content-digest": Schema.String })
const Named = Schema.Struct({ name: Schema.String })
const Referenced = Schema.Struct({ ...Named.fields, reference: Schema.String })

const v2 = Endpoint.api({ prefix: "/v2/{+name}", error: Decoder.byStatus({ "4xx": Errors, "5xx": Decoder.text }) })
const startUpload = v2.post("/blobs/uploads/", { params: Named, success: Decoder.withHeaders(Located) })
const addChunk = v2.link("PATCH", { body: Body.bytes, success: Decoder.withHeaders(Located) })
const finishUpload = v2.link("PUT", {
  query: Schema.Struct({ digest: Schema.String }),
  body: Body.stream,
  success: Decoder.withHeaders(Located)
})
const follow = v2.link("GET", { success: Decoder.bytes })
const getBlob = v2.get("/blobs/{reference}", { params: Referenced, success: Decoder.bytes })
const putManifest = v2.put("/manifests/{reference}", {
  params: Referenced,
  fixedHeaders: { "content-type": manifestType },
  body: Manifest,
  success: Decoder.withHeaders(Digested)
})
const getManifest = v2.get("/manifests/{reference}", {
  params: Referenced,
  fixedHeaders: { accept: manifestType },
  success: Decoder.withHeaders(Digested, Manifest)
})

const name = "team/app"
const digestOf = (bytes: Uint8Array) => `sha256:${createHash("sha256").update(bytes).digest("hex")}`

const pushBlob = (bytes: Uint8Array, digest = digestOf(bytes)) =>
  Effect.gen(function* () {
    const half = bytes.length >> 1
    const started = yield* Registry.call(startUpload, { params: { name } })
    const added = yield* Registry.call(addChunk, { url: started.headers.location, body: bytes.subarray(0, half) })
    const body = new Blob([bytes.slice(half)])
    const { headers } = yield* Registry.call(finishUpload, { url: added.headers.location, query: { digest }, body })
    return { digest, size: bytes.length, location: headers.location }
  })

const startRegistry = (relativeurls: boolean) =>
  Effect.flatMap(scratchDirectory, (directory) =>
    startServer((port) => {
      const storage = { filesystem: { rootdirectory: `${directory}/data` } }
      const config = { version: "0.1", storage, http: { addr: `127.0.0.1:${port}`, relativeurls } }
      writeFileSync(`${directory}/config.yml`, JSON.stringify(config))
      return ["docker-registry", "serve", `${directory}/config.yml`]
    })
  )

it.scopedLive.each([
  { on: "fetch", transport: FetchHttpClient.layer, relative: false },
  { on: "NodeTransport", transport: NodeTransport.layer(), relative: true }
])("pushes and pulls an image on $on (relative locations: $relative)", ({ relative, transport }) =>
  Effect.gen(function* () {
    const { url } = yield* startRegistry(relative)
    yield* Effect.gen(function* () {
      const content = new Uint8Array(randomBytes(300_000))
      const { location, ...layer } = yield* pushBlob(content)
      const { digest, size } = yield* pushBlob(new TextEncoder().encode("{}"))
      const manifest = Manifest.make({
        schemaVersion: 2,
        config: { mediaType: "application/vnd.oci.image.config.v1+json", digest, size },
        layers: [{ mediaType: "application/vnd.oci.image.layer.v1.tar", ...layer }]
      })
      const params = { name, reference: "latest" }
      const pushed = yield* Registry.call(putManifest, { params, body: manifest })

      expect(yield* Registry.call(getManifest, { params })).toEqual({ headers: pushed.headers, body: manifest })
      expect(digestOf(yield* Registry.call(getBlob, { params: { name, reference: layer.digest } }))).toBe(layer.digest)
      expect(digestOf(yield* Registry.call(follow, { url: location }))).toBe(layer.digest)

      const refused = yield* Effect.flip(pushBlob(content, digest))
      expect(refused._tag === "ApiError" && refused.body).toEqual(
        Option.some({ status: 400, body: { errors: [{ code: "DIGEST_INVALID" }] } })
      )
    }).pipe(Effect.provide(Registry.layer({ baseUrl: url }).pipe(Layer.provide(transport))))
  })
)
