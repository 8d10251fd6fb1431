/** Turns a GraphQL document and its schemas into a POST endpoint. */
import * as Either from "effect/Either"
import * as Schema from "effect/Schema"
import type { Overrides } from "../../core/overrides.js"
import type { Response } from "../../core/response.js"
import { type BodySpec, jsonBody, type JsonSpec, seal } from "../../endpoint/codec.js"
import { type AnyOptions, define } from "../../endpoint/definition.js"
import { type AnySchema, astOf, isSchema, structOf } from "../../endpoint/schema.js"
import type { Any } from "../../endpoint/types.js"
import { demand, optionalFunction, optionalString } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"
import { type Outline, outline } from "./document.js"
import { type ErrorEntry, failureSchema, hasErrors, mayHaveRun, peekFailure } from "./errors.js"
import { subscriptionSpec } from "./subscription.js"

export type Kind = "query" | "mutation" | "subscription"

/** What an API can declare once, and each operation can override. */
export interface SharedOptions extends Overrides {
  /** Where the server listens, below the base URL. Default: `"/graphql"`. */
  readonly path?: string | undefined
  /** `false` for a public operation: no credential is fetched, awaited or sent. */
  readonly auth?: boolean | undefined
  /** Errors that mean what a 401 does. Default: those whose `extensions.code` is `"UNAUTHENTICATED"`. */
  readonly isUnauthenticated?: ((error: ErrorEntry) => boolean) | undefined
  /** The most bytes of one result of a subscription. Default: 8 MiB. */
  readonly maxEventBytes?: number | undefined
}

/** The options of an operation. */
export interface Options<V, D, X = undefined> extends SharedOptions {
  /** The schema of the variables, which a call gives as its `body`. */
  readonly variables?: V
  /** The schema of the response's `data`. */
  readonly data: D
  /** The schema of the response's `extensions`. With it, the operation gives `{ data, extensions }`. */
  readonly extensions?: X
  /** Which of the document's operations to run. Default: its only one. */
  readonly operationName?: string | undefined
  /** Whether it is safe to resend. `"key"` sends one `Idempotency-Key` on every try. Default: all but a mutation. */
  readonly idempotent?: boolean | "key" | undefined
}

type Untyped = Options<AnySchema | undefined, AnySchema, AnySchema | undefined>

const byCode = ({ extensions }: ErrorEntry): boolean => extensions?.["code"] === "UNAUTHENTICATED"

/** Finds the operation to run. Throws `Invalid` with the name of a bad option. */
const check = (kind: Kind, document: string, options: Untyped): Outline => {
  const { data, extensions, operationName, variables } = options
  demand(typeof document === "string", "document", "must be a string")
  demand(isSchema(data), "data", "must be a schema")
  demand(variables === undefined || isSchema(variables), "variables", "must be a schema")
  demand(extensions === undefined || isSchema(extensions), "extensions", "must be a schema")
  optionalFunction("isUnauthenticated", options.isUnauthenticated)
  optionalString("path", options.path)
  const found = outline(document).filter(({ name }) => (operationName ?? name) === name)
  demand(operationName !== undefined || found.length > 0, "document", "holds no operation")
  demand(found.length === 1, "operationName", "must name one of the document's operations")
  const operation = found[0]!
  // A mutation that was declared as a query would be retried.
  demand(operation.kind === kind, "document", `is a ${operation.kind}, not a ${kind}`)
  return operation
}

const bodySpec = (query: string, operationName: string | undefined, variables: AnySchema | undefined): BodySpec => {
  const given = variables === undefined ? Schema.Struct({}) : Schema.make(astOf(variables))
  const spec = jsonBody(
    Schema.transform(Schema.Struct({ variables: given as Schema.Schema<unknown> }), Schema.Unknown, {
      decode: (sent) => sent.variables,
      encode: (value) => ({ variables: value ?? {} })
    })
  )
  return {
    ...spec,
    serialize: (encoded) => spec.serialize({ query, operationName, ...(encoded as object) }),
    recognizes: (text) => {
      const sent = Object(Either.getOrUndefined(Either.try((): unknown => JSON.parse(text))))
      return sent.query === query && (sent.operationName ?? operationName) === operationName
    }
  }
}

/** An endpoint whose every call fails with `InvalidRequest`, since declaring never throws. */
const broken = (problem: Invalid): Any => {
  const adapt = (): never => {
    throw problem
  }
  return define("POST", "/graphql", { success: seal({ kind: "json", ast: Schema.Unknown.ast, at: [], adapt }) })
}

/** Declares an operation as an endpoint. */
export const defineOperation = (kind: Kind, document: string, own: Untyped, shared: SharedOptions): Any => {
  const given = Object.entries(own ?? {}).filter(([, value]) => value !== undefined)
  const options = { ...shared, ...Object.fromEntries(given) } as Untyped
  let operation: Outline
  try {
    operation = check(kind, document, options)
  } catch (thrown) {
    if (thrown instanceof Invalid) return broken(thrown)
    throw thrown
  }
  const { data, idempotent = kind !== "mutation", isUnauthenticated = byCode, path = "/graphql" } = options
  const { name, oneField } = operation

  const judge = (response: Pick<Response, "body" | "headers">): "ran" | "refused" | undefined => {
    const failure = peekFailure(response)
    if (failure === undefined) return undefined
    // Where no field was reached, nothing ran, whatever the errors are called.
    const reached = failure.errors.some((error) => error.path !== undefined) || Boolean(failure.data)
    if (reached && idempotent === false && mayHaveRun(failure, isUnauthenticated, oneField)) return "ran"
    return failure.errors.some((error) => isUnauthenticated(error)) ? "refused" : undefined
  }
  const { extensions } = options
  const at = extensions === undefined ? ["data"] : []
  const ast =
    extensions === undefined
      ? astOf(data)
      : structOf([
          ["data", astOf(data)],
          ["extensions", astOf(extensions)]
        ])
  const success: JsonSpec = {
    kind: "json",
    ast,
    at: [],
    // Some servers answer 401 for one refused field, though others ran.
    adapt: (reader) => ({
      ...reader,
      isUnauthorized: (response) =>
        reader.isUnauthorized(response) &&
        (response.status !== 401 || Either.getOrUndefined(Either.try(() => judge(response))) !== "ran")
    })
  }
  const endpoint: AnyOptions = {
    ...own,
    idempotent,
    body: seal(bodySpec(document, name, options.variables)),
    success: seal(success),
    error: failureSchema(data),
    envelope: { at, isFailure: hasErrors },
    isUnauthorized: (response) => judge(response) === "refused"
  }
  // The name in the path tells operations apart in spans, metrics and logs, the server's included.
  const named = name === undefined ? path : `${path}${path.includes("?") ? "&" : "?"}operationName=${name}`
  const single = define("POST", named, endpoint, shared)
  if (kind !== "subscription") return single
  const results = seal(subscriptionSpec(single, { kind: "json", ast, at }, options.maxEventBytes))
  return define("POST", named, { ...endpoint, success: results }, shared)
}
