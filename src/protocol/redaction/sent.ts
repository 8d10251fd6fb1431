/** Reads the credentials out of a request's headers and URL, so that they are known whoever put them there. */
import type { HeaderRecord } from "../headers.js"
import { decodeComponent } from "../url.js"
import { couldBeSecret, isLongEnough, looksRandom } from "./looks.js"
import { isSecretField, type Kind, kindOf, type Names } from "./names.js"
import { urlPairs } from "./places.js"

/** Whether a value that was sent under a name of this kind is to be hidden wherever it appears. */
export const isKnown = (kind: Kind, value: string): boolean =>
  kind === "listed" || kind === "secret" ? isLongEnough(value) : isSecretField(kind, value)

/** A cookie's value as it is sent and as it is meant, or nothing where it is a setting such as `theme=dark`. */
export const cookieSecrets = (name: string, value: string, names: Names): ReadonlyArray<string> => {
  const kind = kindOf(name, names)
  const meant = decodeComponent(value.replace(/^"(.*)"$/, "$1"))
  const secret = kind !== "plain" && (couldBeSecret(meant) || isKnown(kind === "likely" ? "secret" : kind, meant))
  return secret ? [value, meant] : []
}

/** The cookies that a response sets under a secret's name, such as `session`, however their values look. */
export const setCookieSecrets = (lines: ReadonlyArray<string> | undefined, names: Names): ReadonlyArray<string> =>
  (lines ?? []).flatMap((line) => {
    const [, name = "", value = ""] = /^([^=;]*)=([^;]*)/.exec(line) ?? []
    return kindOf(name.trim(), names) === undefined ? [] : cookieSecrets(name.trim(), value.trim(), names)
  })

/** The password in Basic credentials, and the user where it is a key. */
const basicSecrets = (encoded: string): ReadonlyArray<string> => {
  try {
    const text = new TextDecoder().decode(Uint8Array.from(atob(encoded), (char) => char.charCodeAt(0)))
    const [, user = "", password = ""] = /^([^:]*):(.*)$/s.exec(text) ?? []
    return password === "" || looksRandom(user) ? [user, password] : [password]
  } catch {
    return []
  }
}

const headerSecrets = (name: string, value: string, names: Names): ReadonlyArray<string> => {
  if (name === "cookie") {
    return value
      .split(";")
      .flatMap((pair) => cookieSecrets(pair.split("=", 1)[0]!.trim(), pair.slice(pair.indexOf("=") + 1).trim(), names))
  }
  if (!isKnown(kindOf(name, names), value)) return []
  const [, scheme = "", rest = value] = /^([\w-]+) +(.+)$/.exec(value) ?? []
  // A signature has parameters, such as `keyId="…", signature="…"`, which a server may quote one by one.
  const parameters = rest.match(/(?<=\w="?)[^\s",;=]+=*/g)?.filter(looksRandom) ?? []
  return [rest, ...parameters, ...(/^basic$/i.test(scheme) ? basicSecrets(rest) : [])].filter(isLongEnough)
}

export const sentSecrets = (headers: HeaderRecord, url: string, names: Names): Array<string> => [
  ...Object.entries(headers).flatMap(([name, value]) => headerSecrets(name, String(value), names)),
  ...[...url.matchAll(urlPairs)].flatMap(([, key, encoded]) => {
    const value = decodeComponent(encoded!)
    return isKnown(kindOf(decodeComponent(key!), names), value) ? [value] : []
  })
]
