/** Builds an endpoint's `Reader`, which judges a response and decodes it into a value or one of the four errors. */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { Call } from "../core/call.js"
import { ApiError, type CallError, DecodingError, UnauthorizedError } from "../core/errors.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { checkStatuses } from "../internal/options.js"
import { decodeJsonText } from "../protocol/charset.js"
import { Invalid } from "../protocol/invalid.js"
import { type JsonOptions, parseJson, toKeys, valueAt } from "../protocol/json.js"
import { serverWait } from "../protocol/serverWait.js"
import { originOf } from "../protocol/url.js"
import { type DecoderSpec, type JsonSpec, partsOf, toDecoderSpec } from "./codec.js"
import { definitionOf, successOf } from "./definition.js"
import type { Reader, Withholding } from "./reader.js"
import { branch, decoderOf, guarded, isRecursive, isSchema, type Step } from "./schema.js"
import type { Any, Envelope } from "./types.js"

/** A body, or text that stands for one, as JSON. It is `undefined` where that is empty. */
const readJson = (source: Response | string, options: JsonOptions): unknown => {
  const contentType = typeof source === "string" ? undefined : source.headers["content-type"]
  const text = typeof source === "string" ? source : decodeJsonText(source.body, contentType)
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

/** Reads the JSON of a success, from a response or from text. */
export const jsonReader = ({ ast, at, parse }: JsonSpec, envelope?: Envelope): Step<Response | string> => {
  const keys = [...toKeys(envelope?.at), ...at]
  const decode = decoderOf(ast, parse === undefined ? "json" : "decode")
  const options = { parse, recursive: isRecursive(ast) }
  return (response) => {
    let json: unknown
    return guarded(
      () => {
        json = readJson(response, options)
        if (envelope && reportsFailure(envelope, json)) return Either.right(reportedFailure)
        return decode(valueAt(json, keys))
      },
      ({ message, path }: Invalid) =>
        json === undefined ? new Invalid("the body was empty") : new Invalid(message, [...keys, ...path])
    )
  }
}

/** Reads the body of a success. */
export const successReader = (spec: DecoderSpec, envelope?: Envelope): Step<Response> => {
  if (spec.kind === "custom") return spec.decode
  if (spec.kind === "json") return jsonReader(spec, envelope)
  if (envelope === undefined) return () => Either.right(undefined)
  return (response) =>
    guarded(() => Either.right(reportsFailure(envelope, readJson(response, {})) ? reportedFailure : undefined))
}

const apiError = (request: Request, response: Response, body: Option.Option<unknown>): Effect.Effect<ApiError> =>
  Effect.map(Clock.currentTimeMillis, (now) => {
    const wait = serverWait(response, now)?.millis
    return new ApiError({ request, response, body, retryAfter: Option.map(Option.fromNullable(wait), Duration.millis) })
  })

/** A rejection reads differently where there was nothing to reject. */
const unsigned = ({ call }: Request, response: Response): string | undefined => {
  // Only a client makes a `Call`, and it always has this method.
  if ((call as Call & Withholding).withheldCredential(response)) {
    return `the credential was withheld from ${originOf(response.url)}, as the request went to an origin that is not in the client's trustedOrigins`
  }
  return call.secrets.length === 0 ? "the server wants a credential, and the client's `auth` gave none" : undefined
}

/** Ends the reading of an error's body in which a format finds a failure of its own. */
const noErrorBody: Reader["fail"] = (request, response) =>
  Effect.flatMap(apiError(request, response, Option.none()), Effect.fail)

type Judge = Omit<Reader, "decode" | "decodeChunks" | "ignoresBody">

/** The reader of one decoder. `parse` reads the JSON of a decoder that names no parser. */
const readerOf = (judge: Judge, spec: DecoderSpec, envelope?: Envelope, parse?: JsonOptions["parse"]): Reader => {
  const { fail, isSuccess, isUnauthorized } = judge
  const read = successReader(spec.kind === "json" ? { ...spec, parse: spec.parse ?? parse } : spec, envelope)
  const reader: Reader = {
    ...judge,
    ignoresBody: spec.kind === "void" && envelope === undefined,
    decodeChunks: spec.kind === "custom" ? spec.decodeChunks : undefined,
    decode: (request, response) => {
      if (!isSuccess(response.status) || isUnauthorized(response)) return fail(request, response)
      return branch<unknown, Invalid, unknown, CallError>(
        read(response),
        ({ message, path }) => Effect.fail(new DecodingError({ request, response, detail: message, path })),
        (value) => (value === reportedFailure ? fail(request, response) : Either.right(value))
      )
    }
  }
  return (spec.kind !== "void" && spec.adapt?.(reader, (inner) => readerOf(judge, inner, envelope, parse))) || reader
}

/** Prepares an endpoint's `Reader`. Throws `Invalid` for a bad declaration. */
export const makeReader = (endpoint: Any): Reader => {
  const { options } = definitionOf(endpoint)
  const { error } = options
  const spec = successOf(options)
  const parts = partsOf(spec)
  const statuses = [
    ...checkStatuses("successStatuses", options.successStatuses ?? []),
    ...parts.map(([key]) => Number(key)).filter((status) => status >= 300)
  ]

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
  const errorBody = (
    request: Request,
    response: Response,
    isPreview: boolean
  ): Effect.Effect<Option.Option<unknown>> => {
    const body = errorReader?.decode(request, response)
    return body === undefined || (isPreview && isSchema(error) && !Either.isEither(body))
      ? Effect.succeedNone
      : Effect.option(body)
  }
  const judge: Judge = {
    isSuccess,
    successStatuses: statuses,
    isUnauthorized,
    previewError: (request, response) =>
      Effect.flatMap(errorBody(request, response, true), (body) => apiError(request, response, body)),
    fail: (request, response) =>
      Effect.flatMap(errorBody(request, response, false), (body): Effect.Effect<never, CallError> => {
        if (!isUnauthorized(response)) return Effect.flatMap(apiError(request, response, body), Effect.fail)
        const detail = unsigned(request, response)
        return Effect.fail(new UnauthorizedError({ reason: "Rejected", request, response, body, detail }))
      })
  }
  // An error's body is read as a success would be, whatever its status, and keeps big integers where a success does.
  const errorReader: Reader | undefined =
    error === undefined
      ? undefined
      : readerOf(
          { ...judge, isSuccess: () => true, isUnauthorized: () => false, fail: noErrorBody },
          toDecoderSpec("error", error),
          undefined,
          parts.map(([, part]) => (part.kind === "json" ? part.parse : undefined)).find(Boolean)
        )
  return readerOf(judge, spec, options.envelope || undefined)
}
