/**
 * The endpoints that an adapter calls. They are links with the path `/*`, and there is a fixed number of them, so the
 * labels of metrics and the plans of a client stay few whatever is sent.
 */
import * as Either from "effect/Either"
import { isMethod, type Method } from "../core/call.js"
import { type BodySpec, seal, type Serialized } from "../endpoint/codec.js"
import { define } from "../endpoint/definition.js"
import type { Any } from "../endpoint/types.js"

/** The methods that the HTTP standards call safe, with PUT and DELETE. */
export const isIdempotent = (method: string): boolean =>
  /^(GET|HEAD|OPTIONS|TRACE|QUERY|PROPFIND|REPORT|SEARCH|PUT|DELETE)$/.test(method)

interface Kind {
  readonly method: string
  readonly idempotent: boolean
  readonly followsRedirects: boolean
  readonly auth: boolean
}

const serialized: BodySpec = { kind: "other", ast: undefined, serialize: (body) => Either.right(body as Serialized) }

const known = /* @__PURE__ */ new Map<string, Any>()

export const endpointFor = ({ auth, followsRedirects, idempotent, method }: Kind): Any => {
  // OpenTelemetry's label for any other method. The call sends the real one.
  const label = (isMethod(method) ? method : "_OTHER") as Method
  const key = `${label} ${idempotent} ${followsRedirects} ${auth}`
  let endpoint = known.get(key)
  if (endpoint === undefined) {
    endpoint = define(label, "/*", {
      isLink: true,
      anyMethod: true,
      auth,
      idempotent,
      successStatuses: followsRedirects ? [304] : [301, 302, 303, 304, 307, 308],
      body: label === "GET" || label === "HEAD" ? undefined : seal(serialized)
    })
    known.set(key, endpoint)
  }
  return endpoint
}
