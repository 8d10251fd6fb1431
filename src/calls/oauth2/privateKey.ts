/** Turns a private key, in the forms that providers and OpenSSL hand out, into a `CryptoKey` that signs. */
import * as Redacted from "effect/Redacted"
import { Invalid } from "../../protocol/invalid.js"

/** A `CryptoKey`, a JWK, or the text of a PEM file or of a JWK. */
export type PrivateKey = Key | Redacted.Redacted<Key>

/** Written by shape, so that the keys of Node's types and of the DOM's both fit. */
type Key =
  | string
  | { readonly type: string; readonly algorithm: { readonly name: string } }
  | { readonly [Field in JwkField]?: string | undefined }

type JwkField = "kty" | "kid" | "alg" | "use" | "crv" | "x" | "y" | "d" | "n" | "e" | "p" | "q" | "dp" | "dq" | "qi"

/** The JWS algorithms that can sign an assertion. */
export type Algorithm = `${"RS" | "PS" | "ES"}${256 | 384 | 512}` | "EdDSA" | "Ed25519"

/** A key is used with the first that it fits, unless one is asked for. */
export const algorithms: ReadonlyArray<Algorithm> = [
  "RS256",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512"
]

const parametersOf = (algorithm: Algorithm): RsaHashedImportParams | EcKeyImportParams | { name: string } => {
  const bits = algorithm.slice(2)
  if (algorithm.startsWith("Ed")) return { name: "Ed25519" }
  if (algorithm.startsWith("ES")) return { name: "ECDSA", namedCurve: `P-${bits.replace("512", "521")}` }
  return { name: algorithm.startsWith("PS") ? "RSA-PSS" : "RSASSA-PKCS1-v1_5", hash: `SHA-${bits}` }
}

const der = (tag: number, content: ReadonlyArray<number>): Array<number> => {
  const { length } = content
  return [
    tag,
    ...(length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255]),
    ...content
  ]
}

/** How PKCS #8 names each kind of key, in DER. */
const rsaKind = "06092a864886f70d0101010500"
const curveKinds: Partial<Record<Algorithm, string>> = {
  ES256: "06072a8648ce3d020106082a8648ce3d030107",
  ES384: "06072a8648ce3d020106052b81040022",
  ES512: "06072a8648ce3d020106052b81040023"
}

/** Web Crypto reads only PKCS #8, which is an `RSA PRIVATE KEY` or an `EC PRIVATE KEY` with its kind in front. */
const toPkcs8 = (key: ReadonlyArray<number>, algorithm: Algorithm): Array<number> => {
  const kind = (curveKinds[algorithm] ?? rsaKind).match(/../g)!.map((byte) => parseInt(byte, 16))
  return der(0x30, [...der(0x02, [0]), ...der(0x30, kind), ...der(0x04, key)])
}

type Import = (algorithm: Algorithm) => Promise<CryptoKey>

const fromPem = (text: string): Import => {
  if (/BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED/.test(text)) throw new Invalid("is encrypted. Decrypt it first")
  // In an environment variable, line breaks are often written as `\n`.
  const [, kind, body] = /-----BEGIN (RSA |EC )?PRIVATE KEY-----([^-]+)-----END/.exec(text.replace(/\\[rn]/g, "")) ?? []
  if (body === undefined) throw new Invalid("must be a private key: a CryptoKey, a JWK or the text of a PEM file")
  return async (algorithm) => {
    const bytes = Array.from(atob(body), (char) => char.charCodeAt(0))
    const pkcs8 = new Uint8Array(kind ? toPkcs8(bytes, algorithm) : bytes)
    return crypto.subtle.importKey("pkcs8", pkcs8, parametersOf(algorithm), false, ["sign"])
  }
}

const parseJwk = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    // The parser's message would quote the key.
    throw new Invalid("is not valid JSON")
  }
}

export interface SigningKey {
  readonly key: CryptoKey
  readonly keyId: string | undefined
  /** Unknown for a key that came as a `CryptoKey`, which has its own. */
  readonly algorithm: Algorithm | undefined
}

/** Rejects with an `Invalid` that quotes nothing of the key. */
export const importPrivateKey = async (given: PrivateKey, asked: Algorithm | undefined): Promise<SigningKey> => {
  const plain: unknown = Redacted.isRedacted(given) ? Redacted.value(given) : given
  if (plain instanceof CryptoKey) return { key: plain, keyId: undefined, algorithm: undefined }
  const value = typeof plain === "string" && plain.trim().startsWith("{") ? parseJwk(plain.trim()) : plain
  const { alg, kid, ...jwk }: JsonWebKey & { kid?: unknown } = typeof value === "object" ? { ...value } : {}
  const load: Import =
    jwk.d === undefined
      ? fromPem(typeof value === "string" ? value : "")
      : (algorithm) => crypto.subtle.importKey("jwk", jwk, parametersOf(algorithm), false, ["sign"])
  const wanted = asked ?? alg
  for (const algorithm of algorithms.filter((name) => wanted === undefined || name === wanted)) {
    const key = await load(algorithm).catch(() => undefined)
    if (key !== undefined) return { key, keyId: typeof kid === "string" ? kid : undefined, algorithm }
  }
  throw new Invalid(`is damaged, or is not a key for ${wanted ?? "RSA, ECDSA or Ed25519"}`)
}
