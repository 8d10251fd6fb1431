/**
 * Hides what stands under a secret's name in JSON, XML, forms and URLs, and what has a secret's shape. It scans instead
 * of parsing, since the text may be cut or malformed, and it changes nothing but the secrets.
 */
import { decodeComponent } from "../url.js"
import { couldBeSecret } from "./looks.js"
import { isSecretField, isSecretPair, type Kind, kindOf, kindWithin, type Names } from "./names.js"

export const hidden = "<redacted>"

/** A known value may be a word such as "token", and hiding it in a name must not uncover what the name guards. */
const kindIn = (name: string, names: Names): Kind => (name.includes(hidden) ? "secret" : kindOf(name, names))

/** The text that a JSON string stands for. The string may be cut short. */
const unquote = (string: string): string => {
  const text = string.replace(/^"|"$/g, "")
  return text.includes("\\")
    ? text.replace(/\\(u[\da-f]{4}|.)/gi, (_, code: string) =>
        code.length > 1
          ? String.fromCharCode(parseInt(code.slice(1), 16))
          : ("\b\f\n\r\t"["bfnrt".indexOf(code)] ?? code)
      )
    : text
}

/** A name, a string or a number in JSON. */
export interface JsonToken {
  readonly role: "name" | "string" | "number"
  readonly value: string
  /** As it is written. */
  readonly source: string
  /** The kind of the name that it stands under. */
  readonly kind: Kind
}

/** Puts what `change` gives in place of each token, so that layout and long numbers stay as they are. */
export const mapJson = (text: string, names: Names, change: (token: JsonToken) => string | undefined): string => {
  type Field = readonly [name: string, kind: Kind, ofNumber: Kind]
  const top: Field = ["", undefined, undefined]
  const outer: Array<Field> = []
  let field = top
  return text.replace(/(".*?(?:(?<!\\)(?:\\\\)*"|$))(\s*:)?|[{}[\],]|-?\d[\d.eE+-]*/gs, (source, string, colon) => {
    if (source === "{" || source === "[") outer.push(field)
    else if (source === "}" || source === "]") field = (outer.pop(), outer.at(-1) ?? top)
    else if (source === ",") field = outer.at(-1) ?? top
    else if (colon === undefined) {
      const [, kind, ofNumber] = field
      field = outer.at(-1) ?? top
      const token: JsonToken = string
        ? { role: "string", value: unquote(string), source, kind }
        : { role: "number", value: source, source, kind: ofNumber }
      return change(token) ?? source
    } else {
      const [outerName, outerKind] = outer.at(-1) ?? top
      const value = unquote(string)
      const kind = value.includes(hidden) ? "secret" : kindWithin(outerKind, outerName, value, names)
      // A number inside a secret's object is nearly always a count or a time.
      field = [value, kind, kind === "listed" || /^(value|id)$/.test(value) ? kind : kindIn(value, names)]
      return (change({ role: "name", value, source: string, kind: undefined }) ?? string) + colon
    }
    return source
  })
}

/** Hides the text of XML elements. `onHidden` hears of each. */
export const hideElements = (text: string, names: Names, onHidden?: (value: string, kind: Kind) => void): string =>
  text.replace(
    /(<(?!redacted>)((?:[\w.-]+:)?([\w.-]+))(?:\s[^<>]*)?>)([^<]*(?:<redacted>[^<]*)*)(?=<\/\2>)/g,
    (all, tag: string, _, name: string, value: string) => {
      const kind = kindOf(name, names)
      return isSecretField(kind, value.trim()) ? (onHidden?.(value.trim(), kind), tag + hidden) : all
    }
  )

/** Whether a query or a form belongs to OAuth2, where `code` is a secret however it looks. */
export const isOAuth = (pairs: string): boolean => /\b(grant_type|client_(id|secret)|code_verifier)=/.test(pairs)

/** The kind of a pair's name. A `code` of six to eight digits is a one-time password. */
export const kindOfPair = (name: string, value: string, names: Names, oauth: boolean): Kind => {
  const kind = kindIn(name, names)
  return name === "code" && kind === "possible" && (oauth || /^\d{6,8}$/.test(value)) ? "secret" : kind
}

export const textPairs = /(?<![\w%.[\]-]|<redacted>)((?:[\w%.[\]-]|<redacted>)+)=((?:[^&\s"'<>;\\]+|<redacted>)+)/g
export const urlPairs = /(?<=[?&#])([^=&#?]+)=([^&#]*)/g

/** Hides each pair that is a secret, or whose value `holdsSecret` once it is decoded. */
export const hidePairs = (
  text: string,
  pairs: RegExp,
  names: Names,
  holdsSecret: (value: string) => boolean
): string => {
  if (!text.includes("=")) return text
  const oauth = text.includes("code=") && isOAuth(text)
  return text.replace(pairs, (pair, key: string, encoded: string) => {
    const value = decodeComponent(encoded)
    const secret = isSecretPair(kindOfPair(decodeComponent(key), value, names, oauth), value)
    return secret || (/[=%]/.test(encoded) && holdsSecret(value)) ? `${key}=${hidden}` : pair
  })
}

/** Hides JSON Web Tokens, bearer tokens and the user part of a URL, but not "Bearer authentication" or `ssh://git@`. */
export const hideShapes = (text: string): string =>
  !/eyJ|Bearer |@/.test(text)
    ? text
    : text.replace(
        /(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]*|(?<=\bBearer )(?![a-z_]+="|[a-z]+(?:tion|als?)\b)[\w.~+/-]{12,}=*|(?<=:\/\/)([^/\s"?#]+)(?=@)/g,
        (all, user?: string) => (user === undefined || user.includes(":") || couldBeSecret(user) ? hidden : all)
      )
