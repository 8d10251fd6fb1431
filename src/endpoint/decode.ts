/** Builds an endpoint's `Reader`, which judges a response and decodes it into a value or one of the four errors. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { ApiError, type CallError, DecodingError, UnauthorizedError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { checkStatuses } from "../internal/options.js"
import { decodeJsonText } from "../protocol/charset.js"
import { Invalid } from "../protocol/invalid.js"
import { type JsonOptions, parseJson, toKeys, valueAt } from "../protocol/json.js"
import { retryAfterMillis } from "../protocol/retryAfter.js"
import type { DecoderSpec } from "./codec.js"
import { definitionOf, successOf } from "./definition.js"
import { declined, fastDecoderOf } from "./fastPath.js"
import type { Reader } from "./reader.js"
import { astOf, branch, decoderOf, guarded, isRecursive, isSchema, type SchemaTree, type Step } from "./schema.js"
import type { Any, Envelope } from "./types.js"

/** The body as JSON, or `undefined` where it is empty. */
const readJson = ({ body, headers }: Response, options: JsonOptions): unknown => {
  const contentType = headers["content-type"]
  const text = decodeJsonText(body, contentType)
  return /\S/.test(text) ? parseJson(text, options, `the body (${contentType ?? "no content type"})`) : undefined
}

/** What reading a success gives where its envelope reports a failure. */
const reportedFailure = Symbol()

const reportsFailure = ({ isFailure, success = {} }: Envelope, json: unknown): boolean => {
  if (json === undefined) return false
  const body = Object(json) as Record<string, unknown>
  if (Object.entries(success).some(([key, value]) => (body[key] ?? null) !== value)) return true
  return body === json && isFailure?.(body) === true
}

const jsonReader = (
  ast: SchemaTree,
  keys: ReadonlyArray<string | number>,
  parse: JsonOptions["parse"],
  envelope?: Envelope
): Step<Response> => {
  const decode = decoderOf(ast)
  const decodeFast = fastDecoderOf(ast)
  const options = { parse, recursive: isRecursive(ast) }
  return (response) => {
    let json: unknown
    return guarded(
      () => {
        json = readJson(response, options)
        if (envelope && reportsFailure(envelope, json)) return Either.right(reportedFailure)
        const encoded = valueAt(json, keys)
        const value = decodeFast(encoded)
        return value === declined ? decode(encoded) : Either.right(value)
      },
      ({ message, path }: Invalid) =>
        json === undefined ? new Invalid("the body was empty") : new Invalid(message, [...keys, ...path])
    )
  }
}

/** Reads the body of a success. */
export const successReader = (spec: DecoderSpec, envelope?: Envelope): Step<Response> => {
  if (spec.kind === "custom") return spec.decode
  if (spec.kind === "json") return jsonReader(spec.ast, [...toKeys(envelope?.at), ...spec.at], spec.parse, envelope)
  if (envelope === undefined) return () => Either.right(undefined)
  return (response) =>
    guarded(() => Either.right(reportsFailure(envelope, readJson(response, {})) ? reportedFailure : undefined))
}

const apiError = (request: Request, response: Response, body: Option.Option<unknown>, now: number): ApiError => {
  const wait = retryAfterMillis(response.headers, now)
  return new ApiError({ request, response, body, retryAfter: Option.map(Option.fromNullable(wait), Duration.millis) })
}

/** A rejection reads differently where there was nothing to reject. */
const unsigned = (request: Request): string | undefined =>
  request.call.secrets.length === 0 ? "the server wants a credential, and the client's `auth` gave none" : undefined

/** Prepares an endpoint's `Reader`. Throws `Invalid` for a bad declaration. */
export const makeReader = (endpoint: Any): Reader => {
  const { options } = definitionOf(endpoint)
  const spec = successOf(options)
  const envelope = options.envelope || undefined
  const statuses = checkStatuses("successStatuses", options.successStatuses ?? [])
  if (options.error !== undefined && !isSchema(options.error)) throw new Invalid("must be a schema", ["error"])
  const readSuccess = successReader(spec, envelope)
  const readError: Step<Response> = options.error
    ? jsonReader(astOf(options.error), [], spec.kind === "json" ? spec.parse : undefined)
    : () => Either.left(new Invalid("the endpoint has no error schema"))

  const isSuccess = (status: number): boolean => (status >= 200 && status < 300) || statuses.includes(status)
  const isUnauthorized = (response: Response): boolean => {
    if (response.status === 401) return !isSuccess(401)
    try {
      return response.stream === undefined && options.isUnauthorized?.(response) === true
    } catch {
      // The test met a body that it did not expect, such as a proxy's HTML. Decoding will say what is wrong with it.
      return false
    }
  }
  const fail: Reader["fail"] = (request, response) =>
    Effect.flatMap(Effect.option(readError(response)), (body): Effect.Effect<never, CallError> => {
      if (!isUnauthorized(response)) {
        return Effect.flatMap(Clock.currentTimeMillis, (now) => Effect.fail(apiError(request, response, body, now)))
      }
      const detail = unsigned(request)
      return Effect.fail(new UnauthorizedError({ reason: "Rejected", request, response, body, detail }))
    })

  const reader: Reader = {
    isSuccess,
    isUnauthorized,
    ignoresBody: spec.kind === "void" && envelope === undefined,
    previewError: (request, response, now) => {
      const body = readError(response)
      return apiError(request, response, Either.isEither(body) ? Either.getRight(body) : Option.none(), now)
    },
    fail,
    decodeChunks: spec.kind === "custom" ? spec.decodeChunks : undefined,
    decode: (request, response) => {
      if (!isSuccess(response.status) || isUnauthorized(response)) return fail(request, response)
      return branch<unknown, Invalid, unknown, CallError>(
        readSuccess(response),
        ({ message, path }) => Effect.fail(new DecodingError({ request, response, detail: message, path })),
        (value) => (value === reportedFailure ? fail(request, response) : Effect.succeed(value))
      )
    }
  }
  return (spec.kind !== "void" && spec.adapt?.(reader)) || reader
}
