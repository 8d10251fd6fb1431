/** Writes a function for each security scheme, which takes the credential and gives an `Auth` for a client. */
import type { Note, Place } from "../document/place.js"
import type { Refs } from "../document/refs.js"
import type { Module } from "./module.js"
import { camelCase, Names } from "./names.js"
import { comment, literal } from "./text.js"

const isToken = (text: string | undefined): text is string => /^[\w!#$%&'*+.^`|~-]+$/.test(text ?? "")

/** The parameters of a scheme's function and its result, or nothing for a scheme that a credential alone cannot serve. */
const constructorOf = (
  scheme: Place,
  module: Module
): readonly [parameters: Array<string>, result: string] | undefined => {
  const [type, location, http] = ["type", "in", "scheme"].map((key) => scheme.text(key)?.toLowerCase())
  const name = scheme.text("name")
  if (type === "basic" || (type === "http" && http === "basic"))
    return [["user", "password"], "Auth.basic(user, password)"]
  if (type === "oauth2" || type === "openidconnect" || (type === "http" && http === "bearer"))
    return [["token"], "Auth.bearer(token)"]
  if (type === "http" && isToken(http) && !/^(digest|negotiate|ntlm|hoba|mutual|scram-.*|oauth|dpop)$/.test(http)) {
    return [["token"], `${module.helper("prefixed")}("authorization", ${literal(`${scheme.text("scheme")} `)}, token)`]
  }
  if (type !== "apikey") return undefined
  if (location === "cookie" && isToken(name))
    return [["key"], `${module.helper("prefixed")}("cookie", ${literal(`${name}=`)}, key)`]
  if (location === "header" ? isToken(name) : location === "query" && name)
    return [["key"], `Auth.apiKey({ ${location}: ${literal(name!)}, value: key })`]
  return undefined
}

/** Where the tokens of an OAuth2 scheme come from. */
const tokenUrls = (scheme: Place): Array<string> => {
  const urls = [scheme, ...scheme.members("flows")].flatMap((flow) =>
    ["openIdConnectUrl", "authorizationUrl", "tokenUrl"].flatMap((key) =>
      flow.text(key) ? `- ${key}: ${flow.text(key)}` : []
    )
  )
  return urls.length === 0
    ? []
    : [
        "Takes an access token. To get and refresh tokens, use `OAuth2` and `Auth.session` instead.",
        [...new Set(urls)].join("\n")
      ]
}

export const writeSecurity = (module: Module, schemes: ReadonlyArray<Place>, refs: Refs, notes: Array<Note>): void => {
  const names = new Names()
  for (const entry of schemes) {
    const scheme = refs.follow(entry, notes)
    const found = scheme && constructorOf(scheme, module)
    if (!found) {
      const advice =
        scheme?.text("type") === "mutualTLS" ? "give the certificate to NodeTransport" : "write it with Auth.make"
      if (scheme) notes.push(entry.note(`is a scheme that gets no constructor; ${advice}`))
      continue
    }
    const parameters = found[0].map((name) => `${name}: ${module.use("Auth.Value")}<R>`).join(", ")
    module.declare(
      names.take(camelCase(entry.key, "scheme")),
      comment([scheme.text("description"), ...tokenUrls(scheme)], scheme.is("deprecated")),
      ["const", ` = <R = never>(${parameters}): Auth.Auth<R> =>\n  ${found[1]}`]
    )
  }
}
