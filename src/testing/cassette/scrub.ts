import { utf8 } from "../../protocol/bytes.js"
import { declaredCharset, decodeJsonText, markedCharset } from "../../protocol/charset.js"
import { type HeaderRecord, splitSetCookie } from "../../protocol/headers.js"
import { hidden, makeRedactor, type Redactor } from "../../protocol/redaction.js"
import { decodeComponent } from "../../protocol/url.js"
import { asUtf8, boundaryOf, fromBinary, isForm, labelledUtf8, type Take, toBinary } from "./tape.js"

/** What counts as a secret. Names are in lower case. */
export interface Secrets {
  readonly names: ReadonlySet<string>
  readonly keep: ReadonlySet<string>
  readonly values: ReadonlyArray<string>
  /** Told of each value that stands under a secret name. */
  readonly found?: (value: string) => void
}

/** Fields that describe a secret, such as `refresh_token_expires_in` or `total_tokens`. */
const describes = /(^|[_.-])(expir\w*|ttl|count|type|kind|status|scopes?|roles?|at|url|uri|endpoint|supported)$/
const isDate = (text: string): boolean => /^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+)?$/.test(text)

const isJson = (text: string): boolean => {
  try {
    return (JSON.parse(text.replace(/^\ufeff/, "")), true)
  } catch {
    return false
  }
}

/** Removes secrets from an exchange, and keeps each part of it readable by what read it before. */
export class Scrubber {
  private readonly byName: Redactor
  /** Each value with its longest run of letters and digits, which no escaping changes. */
  private readonly values: ReadonlyArray<readonly [value: string, core: string]>

  constructor(private readonly secrets: Secrets) {
    this.byName = makeRedactor(secrets.names, () => [])
    this.values = secrets.values
      .filter((value) => value.length >= 4 && !value.includes(hidden))
      .sort((a, b) => b.length - a.length)
      .map((value) => [value, value.split(/[^a-z\d]+/i).reduce((a, b) => (b.length > a.length ? b : a))])
  }

  private redactor(content: string): Redactor {
    const present = this.values.filter(([, core]) => content.includes(core)).map(([value]) => value)
    return present.length === 0 ? this.byName : makeRedactor(this.secrets.names, () => present)
  }

  private text(content: string): string {
    return this.redactor(content).text(content)
  }

  private isPlain(name: string): boolean {
    const lower = name.toLowerCase()
    if (this.secrets.names.has(lower)) return false
    return this.secrets.keep.has(lower) || describes.test(name.replace(/([a-z])([A-Z])/g, "$1_$2").toLowerCase())
  }

  private isSecret(name: string): boolean {
    return !this.isPlain(name) && this.byName.isSecret(name)
  }

  private hide(value: string): string {
    this.secrets.found?.(value)
    return value === "" ? "" : hidden
  }

  private pairs(query: string): string {
    return query.replace(/([^&=]+)=([^&]*)/g, (pair, key: string, value: string) => {
      const name = decodeComponent(key)
      if (this.isSecret(name)) return `${key}=${this.hide(decodeComponent(value))}`
      if (this.secrets.keep.has(name.toLowerCase())) return pair
      const probe = `?${key === "code" ? key : "_"}=${value}`
      return `${key}=${this.redactor(value)
        .url(probe)
        .replace(/^[^=]*=/, "")}`
    })
  }

  url(url: string): string {
    const [, base = "", rest = ""] = /^([^?#]*)(.*)$/s.exec(url)!
    const origin = /^https?:\/\/[^/]*/.exec(base)?.[0].replace(/\/\/.*@/, "//") ?? ""
    const safe = this.redactor(base).url(base.replace(/^(https?:\/\/)[^/]*@/, "$1"))
    const path = safe.startsWith(origin) ? safe : `${origin}/${hidden}`
    return path + rest.replace(/(?<=^\?|#)[^#]+/g, (part) => (part.includes("=") ? this.pairs(part) : this.text(part)))
  }

  /** Edits tokens in place, so that layout and long numbers stay. In a response, a number stays a number. */
  private json(text: string, number: string): string {
    const outer: Array<{ readonly key: string; readonly guarded: boolean }> = []
    let key = ""
    let guarded = false
    return text.replace(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}[\]]|-?\d[\d.eE+-]*/g, (token, string, colon) => {
      if (token === "{" || token === "[") {
        outer.push({ key, guarded })
        guarded = !this.secrets.keep.has(key.toLowerCase()) && (guarded || this.isSecret(key))
      } else if (token === "}" || token === "]") ({ guarded, key } = outer.pop()!)
      else if (string === undefined) {
        const named = this.secrets.names.has(key.toLowerCase()) || (this.isSecret(key) && !/tokens$/i.test(key))
        if (named || this.values.some(([value]) => value === token)) return number
      } else {
        const value = JSON.parse(string) as string
        if (colon !== undefined) {
          key = value
          return value.length >= 16 && this.secrets.values.includes(value) ? `"${hidden}"${colon}` : token
        }
        if (value === "") return token
        const safe =
          this.isSecret(key) && (!isDate(value) || this.secrets.names.has(key.toLowerCase()))
            ? this.hide(value)
            : guarded && !this.isPlain(key) && !isDate(value)
              ? hidden
              : this.text(value)
        if (safe !== value) return JSON.stringify(safe)
      }
      return token
    })
  }

  private content(text: string, type: string, number: string): string {
    if (isJson(text)) return this.json(text, number)
    if (isForm(type)) return this.pairs(text)
    if (
      /event-stream|nd-?json|jsonl|json-seq/i.test(type) ||
      text.split("\n").every((line) => !line.trim() || isJson(line))
    ) {
      return text.replace(
        /^(data:)?(.+)$/gm,
        (_, field = "", line: string) => field + (isJson(line) ? this.json(line, number) : this.text(line))
      )
    }
    return this.text(text).replace(
      /(<([\w:.-]+)(?:\s[^<>]*)?>)([^<]+)(?=<\/\2>)/g,
      (all, tag: string, name: string, value: string) => (this.isSecret(name) ? tag + this.hide(value) : all)
    )
  }

  private bytes(body: Uint8Array, type: string, side: "request" | "response"): Uint8Array {
    const boundary = boundaryOf(type)
    if (boundary !== undefined) {
      const parts = toBinary(body)
        .split(`--${boundary}`)
        .map((part) =>
          part.replace(/^(.*?\r\n\r\n)(.*)(?=\r\n$)/s, (_, head: string, content: string) =>
            this.isSecret(/\bname="([^"]*)"/.exec(head)?.[1] ?? "")
              ? head + this.hide(content)
              : head + toBinary(this.bytes(fromBinary(content), "", side))
          )
        )
      return fromBinary(parts.join(`--${boundary}`))
    }
    const text = asUtf8(body)
    if (text !== undefined) return utf8(this.content(text, type, side === "request" ? `"${hidden}"` : "0"))
    // A binary format counts its bytes, so a response keeps its length.
    const mask = (binary: string, [value]: readonly [string, string]): string =>
      binary.replaceAll(toBinary(utf8(value)), (match) => (side === "request" ? hidden : "*".repeat(match.length)))
    return fromBinary(this.values.reduce(mask, toBinary(body)))
  }

  private message(from: HeaderRecord, body: Uint8Array | undefined, side: "request" | "response") {
    const headers = Object.fromEntries(Object.entries(from).map(([name, value]) => [name, this.header(name, value)]))
    if (body === undefined) return { headers, body }
    const type = from["content-type"] ?? ""
    if ((markedCharset(body) ?? declaredCharset(type) ?? "utf-8") !== "utf-8" || /json/i.test(type)) {
      let text: string | undefined
      try {
        text = decodeJsonText(body, type)
      } catch {
        // It is not what its label says, and is treated as bytes.
        text = /json/i.test(type) && !body.includes(0) ? new TextDecoder().decode(body) : undefined
      }
      if (text !== undefined) {
        const safe = this.content(text, type, side === "request" ? `"${hidden}"` : "0")
        if (safe === text) return { headers, body }
        return { headers: { ...headers, "content-type": labelledUtf8(type) }, body: utf8(safe) }
      }
    }
    return { headers, body: this.bytes(body, type, side) }
  }

  private header(name: string, value: string): string {
    const cookie = (pair: string): string =>
      pair.replace(/(?<=^[^=;]*=)[^;]*|^[^=;]+(?=;|$)/, (text) => this.hide(text))
    if (name === "set-cookie") return splitSetCookie(value).map(cookie).join(", ")
    if (name === "cookie") return value.split(";").map(cookie).join(";")
    if (/^(location|content-location|referer)$/.test(name)) return this.url(value)
    if (name === "content-type") return value
    if (this.isSecret(name) || this.secrets.values.includes(value)) return this.hide(value.replace(/^\w+ /, ""))
    // The mark's own brackets would end a link.
    return name === "link"
      ? value.replace(/(?<=<)[^>]*/g, (url) => this.url(url).replaceAll(hidden, encodeURI(hidden)))
      : this.text(value)
  }

  request(take: Take): Take {
    const { body, headers } = this.message(take.requestHeaders, take.requestBody, "request")
    return { ...take, url: this.url(take.url), requestHeaders: headers, requestBody: body }
  }

  take(take: Take): Take {
    const fault = take.fault && { ...take.fault, message: this.text(take.fault.message) }
    return { ...this.request(take), ...this.message(take.headers, take.body, "response"), fault }
  }
}
