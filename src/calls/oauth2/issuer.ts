/**
 * Which names the server may give itself, in its discovery document, a callback and an ID token. That is the option
 * `issuer`, unless `expectedIssuer` says otherwise. There `{tenantid}` stands for a tenant, as Entra ID writes it.
 */
import { Invalid } from "../../protocol/invalid.js"

export const anyTenant = "{tenantid}"

const isTenant = (value: unknown): value is string => typeof value === "string" && /^\w[\w.-]*$/.test(value)

/** Whether `actual` is the expected name, as it is written or with some tenant in it. */
export const fitsIssuer = (expected: string, actual: string): boolean => {
  const [before = "", after] = expected.split(anyTenant)
  if (after === undefined || actual === expected) return actual === expected
  const tenant = actual.slice(before.length, actual.length - after.length)
  return isTenant(tenant) && actual === before + tenant + after
}

export const issuerMismatch = (actual: unknown, expected: ReadonlyArray<string>): Invalid =>
  new Invalid(`the issuer is ${JSON.stringify(actual)}, but "${expected.join('" or "')}" is expected`)

/** The names that tokens may have, given the one in the document. A document that names one tenant admits no other. */
export const issuersOf = (
  issuer: string,
  expected: ReadonlyArray<string> | undefined,
  actual: unknown
): ReadonlyArray<string> => {
  if (typeof actual === "string") {
    if (expected?.some((name) => fitsIssuer(name, actual))) {
      return [actual, ...expected.filter((name) => !fitsIssuer(name, actual))]
    }
    if (expected === undefined && URL.canParse(actual) && new URL(actual).href === new URL(issuer).href) return [actual]
  }
  throw new Invalid(`${issuerMismatch(actual, expected ?? [issuer]).message}. If that is right, set \`expectedIssuer\``)
}

/** Gives an ID token's `iss`, where it is one of `issuers` with the token's own tenant in it. Throws `Invalid`. */
export const checkTokenIssuer = (
  issuers: ReadonlyArray<string>,
  { iss, tid }: Readonly<Record<string, unknown>>
): string => {
  const names = issuers.map((name) => (isTenant(tid) ? name.replace(anyTenant, tid) : name))
  const found = names.find((name) => name === iss && !name.includes(anyTenant))
  if (found === undefined) throw issuerMismatch(iss, names)
  return found
}
