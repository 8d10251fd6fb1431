/** What the cookie jar and `Xsrf` share: the reading of a `Cookie` header. It needs no cookie library. */
import type { Call } from "../../core/call.js"
import type { Request } from "../../core/request.js"

/** The cookies in a `Cookie` header or in `document.cookie`. */
export const pairsOf = (header: string | undefined): Array<readonly [name: string, value: string]> =>
  (header?.split(";") ?? []).map((pair) => [pair.split("=", 1)[0]!.trim(), pair.slice(pair.indexOf("=") + 1).trim()])

/** A step that a jar runs on a call's requests once it has added its cookies, for middleware that is listed before it. */
export const afterJar: WeakMap<Call, (request: Request) => Request> = /* @__PURE__ */ new WeakMap()
