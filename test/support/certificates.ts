import { Effect, type Scope } from "effect"
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"

/** A directory that is removed with the scope. */
export const scratchDirectory: Effect.Effect<string, never, Scope.Scope> = Effect.acquireRelease(
  Effect.sync(() => fs.mkdtempSync(join(tmpdir(), "effect-networking-"))),
  (directory) => Effect.sync(() => fs.rmSync(directory, { recursive: true, force: true }))
)

export interface Identity {
  readonly cert: string
  readonly key: string
  /** Of its public key, as openssl computes it. */
  readonly pin: string
}

export interface Authority extends Identity {
  /** A certificate with a new key. `names` are its subjectAltName, by default the loopback ones. */
  readonly issue: (commonName: string, names?: string) => Identity
}

const create = (commonName: string, signer?: Identity, names?: string): Identity => {
  const cwd = fs.mkdtempSync(join(tmpdir(), "certificates-"))
  const openssl = (line: string) => execFileSync("openssl", line.split(" "), { cwd, stdio: "pipe" })
  const read = (name: string) => fs.readFileSync(join(cwd, name), "utf8")
  try {
    if (signer) fs.writeFileSync(join(cwd, "ca"), signer.cert + signer.key)
    const leaf = signer ? ` -CA ca -addext basicConstraints=CA:FALSE -addext subjectAltName=${names}` : ""
    openssl(
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=${commonName}${leaf}`
    )
    openssl("pkey -in key -pubout -outform der -out public")
    return {
      cert: read("cert"),
      key: read("key"),
      pin: `sha256/${openssl("dgst -sha256 -binary public").toString("base64")}`
    }
  } finally {
    fs.rmSync(cwd, { recursive: true })
  }
}

/** A new certificate authority. Needs openssl. */
export const makeAuthority = (): Authority => {
  const root = create("authority")
  return { ...root, issue: (commonName, names = "DNS:localhost,IP:127.0.0.1") => create(commonName, root, names) }
}
