/** The status codes of gRPC, which Connect shares, and how they map to and from HTTP statuses. */

/** Each code with its HTTP equivalent, in the order of their numbers from 1. */
const statuses = {
  canceled: 499,
  unknown: 500,
  invalid_argument: 400,
  deadline_exceeded: 504,
  not_found: 404,
  already_exists: 409,
  permission_denied: 403,
  resource_exhausted: 429,
  failed_precondition: 400,
  aborted: 409,
  out_of_range: 400,
  unimplemented: 501,
  internal: 500,
  unavailable: 503,
  data_loss: 500,
  unauthenticated: 401
}

/** Why a call failed. */
export type Code = keyof typeof statuses

const codes = /* @__PURE__ */ Object.keys(statuses) as ReadonlyArray<Code>

export const isCode = (value: unknown): value is Code => codes.includes(value as Code)

export const numberOf = (code: Code): number => codes.indexOf(code) + 1

/** A number that is newer than this list counts as `unknown`. */
export const codeOfNumber = (number: number): Code => codes[number - 1] ?? "unknown"

export const httpStatusOf = (code: Code): number => statuses[code]

const byHttpStatus: Readonly<Record<number, Code>> = {
  400: "internal",
  401: "unauthenticated",
  403: "permission_denied",
  404: "unimplemented",
  429: "unavailable",
  502: "unavailable",
  503: "unavailable",
  504: "unavailable"
}

/** The code of an HTTP failure that names none, such as a proxy's. */
export const codeOfHttpStatus = (status: number): Code => byHttpStatus[status] ?? "unknown"

const byReset: Readonly<Record<number, Code>> = {
  7: "unavailable",
  8: "canceled",
  11: "resource_exhausted",
  12: "permission_denied"
}

/** The code for the error number of an HTTP/2 RST_STREAM frame. */
export const codeOfReset = (number: number): Code => byReset[number] ?? "internal"
