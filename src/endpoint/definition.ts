/** Keeps an endpoint's options as they were declared, and reads its schemas and formats out of them. */
import type { Method } from "../core/call.js"
import { Invalid } from "../protocol/invalid.js"
import { parseTemplate, type Template } from "../protocol/template.js"
import { joinPath } from "../protocol/url.js"
import { type BodySpec, type DecoderSpec, jsonBody, Spec, toDecoderSpec, unseal } from "./codec.js"
import { type AnySchema, astOf, hasField, isSchema, type SchemaTree, stringTree, structOf } from "./schema.js"
import type { Any, Options, SharedOptions } from "./types.js"

export type AnyOptions = Options<AnySchema, AnySchema, AnySchema, unknown, unknown, AnySchema> & {
  /** Set by `Endpoint.link`: the input has a `url`, and the path is only a name. */
  readonly isLink?: true
  /** Set by the adapters: the endpoint's method is only a label, and each call brings the one to send. */
  readonly anyMethod?: true
}

/** An endpoint as it was declared. It is checked when it is first called, so that declaring one never throws. */
export interface Definition {
  readonly options: AnyOptions
  /** The API's overrides, then the endpoint's. */
  readonly overrides: ReadonlyArray<SharedOptions<AnySchema>>
}

export const define = (
  method: Method,
  path: string,
  own: AnyOptions = {},
  api: SharedOptions<AnySchema> & { readonly prefix?: string | undefined } = {}
): Any => {
  const options: AnyOptions = {
    ...api,
    ...Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined))
  }
  return {
    method,
    path: api.prefix ? joinPath(api.prefix, path) : path,
    auth: options.auth !== false,
    idempotent: options.idempotent ?? (method !== "POST" && method !== "PATCH"),
    [Spec]: { options, overrides: [api, own] } satisfies Definition
  }
}

export const definitionOf = (endpoint: Any): Definition => unseal(endpoint)

const specOf = <Hidden>(name: string, value: unknown, key: string): Hidden => {
  const spec = unseal<object | undefined>(Object(value))
  if (spec !== undefined && "serialize" in spec === (key === "Body")) return spec as Hidden
  throw new Invalid(`must be a schema or a ${key}`, [name])
}

export const bodyOf = ({ body }: AnyOptions): BodySpec | undefined =>
  body === undefined ? undefined : isSchema(body) ? jsonBody(body) : specOf("body", body, "Body")

export const successOf = ({ success }: AnyOptions): DecoderSpec => toDecoderSpec("success", success)

/** The endpoint's path, with the placeholders that its `params` fill. Throws `Invalid`. */
export const templateOf = (endpoint: Any): Template => {
  const { isLink, params } = definitionOf(endpoint).options
  return parseTemplate(isLink ? "" : endpoint.path, (name) => isSchema(params) && hasField(astOf(params), name))
}

/** One schema for all the parts of the input, so that one pass encodes them and an error's path names the part. */
export const inputAstOf = (options: AnyOptions): ReturnType<typeof structOf> => {
  const parts: Array<readonly [string, SchemaTree | undefined]> = options.isLink ? [["url", stringTree]] : []
  for (const name of ["params", "query", "headers"] as const) {
    const schema = options[name]
    if (schema === undefined) continue
    if (!isSchema(schema)) throw new Invalid("must be a schema", [name])
    parts.push([name, astOf(schema)])
  }
  const body = bodyOf(options)
  if (body !== undefined) parts.push(["body", body.ast])
  return structOf(parts)
}
