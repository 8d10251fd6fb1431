/** Checks the TLS options, and turns them into Node's secure contexts and a lookup of pins by host. */
import * as Redacted from "effect/Redacted"
import { createHash, createPrivateKey, X509Certificate } from "node:crypto"
import { createSecureContext, type SecureContext, type TLSSocket } from "node:tls"
import { Invalid } from "../../protocol/invalid.js"
import { nameOf } from "./address.js"

/** Whom to trust, and who this client is. Certificates and keys are in PEM. */
export interface TlsOptions {
  /** The authorities to trust in place of Node's. Default: Node's own. */
  readonly ca?: string | Uint8Array | ReadonlyArray<string | Uint8Array> | undefined
  /** A client certificate and its intermediates, shown to any server that asks. It needs `key`. Default: none. */
  readonly cert?: string | Uint8Array | undefined
  /** The private key of `cert`. */
  readonly key?: string | Uint8Array | Redacted.Redacted | undefined
  /** Decrypts `key`. */
  readonly passphrase?: string | Redacted.Redacted | undefined
  /**
   * By host name or `*.domain`, the public keys of which the server's own certificate must hold one. Each is
   * `sha256/` and the base64 digest of the key. Other hosts are not pinned. Default: none.
   */
  readonly pins?: Readonly<Record<string, ReadonlyArray<string>>> | undefined
}

export interface Trust {
  readonly context: () => SecureContext
  /** Without the client certificate, which is meant for origins. */
  readonly proxyContext: () => SecureContext
  readonly pinsFor: (origin: URL) => ReadonlyArray<string> | undefined
}

/** Turns a failure into `Invalid`. OpenSSL's message is left out, since it can quote the input. */
const attempt = <A>(option: string, message: string, run: () => A): A => {
  try {
    return run()
  } catch {
    throw new Invalid(message, [option])
  }
}

const reveal = <A>(value: A | Redacted.Redacted): A | string =>
  Redacted.isRedacted(value) ? (Redacted.value(value) as string) : (value as A)

/** Checks PEM text, since Node silently ignores a certificate that it cannot read, such as a file's name. */
const certificates = (option: string, input: NonNullable<TlsOptions["ca"]>): string =>
  attempt(option, "must hold certificates in PEM", () => {
    const texts = [input].flat().map((pem) => Buffer.from(pem).toString())
    const blocks = texts.flatMap(
      (text) => text.match(/-----BEGIN [^-]*CERTIFICATE-----[^-]+-----END [^-]+-----/g) ?? ""
    )
    return (blocks.length === 0 ? [""] : blocks).map((block) => new X509Certificate(block).toString()).join("")
  })

const resolvePins = (pins: NonNullable<TlsOptions["pins"]>): Trust["pinsFor"] => {
  if (typeof pins !== "object" || Array.isArray(pins)) throw new Invalid("must list pins by host name", ["pins"])
  const byHost = new Map<string, ReadonlyArray<string>>()
  for (const [pattern, list] of Object.entries(pins)) {
    const [, wildcard = "", host] = /^(\*\.)?([^\s*/:@?#\\]+|\[[\da-f:.]+\])$/i.exec(pattern) ?? []
    if (host === undefined || !URL.canParse(`https://${host}`)) {
      throw new Invalid("must be a host name or *.domain, with no scheme or port", ["pins", pattern])
    }
    if (!Array.isArray(list) || list.length === 0 || !list.every((pin) => /^sha256\/[A-Za-z\d+/]{43}=$/.test(pin))) {
      throw new Invalid('must list at least one pin, each "sha256/" and a digest in base64', ["pins", pattern])
    }
    const name = wildcard + nameOf(new URL(`https://${host}`))
    byHost.set(name, [...(byHost.get(name) ?? []), ...list])
  }
  return (origin) => {
    const labels = nameOf(origin).split(".")
    const patterns = labels.map((_, index) => (index === 0 ? labels : ["*", ...labels.slice(index)]).join("."))
    return patterns.map((pattern) => byHost.get(pattern)).find((list) => list !== undefined)
  }
}

export const resolveTrust = (options: TlsOptions): Trust => {
  const pinsFor = resolvePins(options.pins ?? {})
  const ca = options.ca === undefined ? undefined : certificates("ca", options.ca)
  let made: SecureContext | undefined
  // Made for the first TLS connection, since Node may have to read its authorities for it.
  const proxyContext = (): SecureContext => (made ??= createSecureContext({ ca }))
  if (options.cert === undefined && options.key === undefined) return { context: proxyContext, proxyContext, pinsFor }
  if (options.cert === undefined) throw new Invalid("is needed with key", ["cert"])
  if (options.key === undefined) throw new Invalid("is needed with cert", ["key"])
  const cert = certificates("cert", options.cert)
  const key = attempt("key", "must be a private key in PEM, with its passphrase if it has one", () =>
    createPrivateKey({ key: Buffer.from(reveal(options.key!)), passphrase: reveal(options.passphrase) })
  )
  if (!new X509Certificate(cert).checkPrivateKey(key)) throw new Invalid("does not belong to cert", ["key"])
  const context = attempt("cert", "is refused by OpenSSL, as a weak key is", () =>
    createSecureContext({ ca, cert, key: key.export({ type: "pkcs8", format: "pem" }) })
  )
  return { context: () => context, proxyContext, pinsFor }
}

/** Only the server's own key counts. The rest of the chain that Node shows is what the server chose to send. */
export const pinOf = (socket: TLSSocket): string | undefined => {
  const key = socket.getPeerX509Certificate()?.publicKey.export({ type: "spki", format: "der" })
  return key && `sha256/${createHash("sha256").update(key).digest("base64")}`
}
