/**
 * Removes the secrets from a recorded exchange. Unlike a log, a cassette is read by the program again, so each part
 * stays readable by what read it before, and all that is no secret stays byte for byte.
 */
import { utf8 } from "../../protocol/bytes.js"
import { declaredCharset, decodeJsonText, markedCharset } from "../../protocol/charset.js"
import { type HeaderRecord, splitSetCookie } from "../../protocol/headers.js"
import { hidden, hideInText, hideInUrl, hideKnown } from "../../protocol/redaction.js"
import { isSecretField, isSecretPair, type Kind, kindOf, type Names } from "../../protocol/redaction/names.js"
import { hideElements, isOAuth, kindOfPair, mapJson } from "../../protocol/redaction/places.js"
import { replaceRanges, type Search } from "../../protocol/redaction/search.js"
import { cookieSecrets } from "../../protocol/redaction/sent.js"
import { decodeComponent } from "../../protocol/url.js"
import { asUtf8, boundaryOf, fromBinary, isForm, labelledUtf8, toBinary } from "./bodyText.js"
import type { RecordedExchange } from "./recording.js"

type Side = "request" | "response"

const isJson = (text: string): boolean => {
  try {
    return (JSON.parse(text.replace(/^\ufeff/, "")), true)
  } catch {
    return false
  }
}

export class Scrubber {
  /** `search` finds the known secrets. `onGuess` hears of each value that is hidden for its name. */
  constructor(
    private readonly names: Names,
    private readonly search: Search = () => [],
    private readonly onGuess?: (value: string, kind: Kind) => void
  ) {}

  /** A page token may well be shaped like a secret, so under a plain name only known secrets are hidden. */
  private text(content: string, kind?: Kind): string {
    return kind === "plain" ? hideKnown(content, this.search) : hideInText(content, this.names, this.search)
  }

  private hide(value: string, kind: Kind): string {
    this.onGuess?.(value, kind)
    return hidden
  }

  private isKnown(value: string): boolean {
    return hideKnown(value, this.search) === hidden
  }

  private pairs(query: string): string {
    const oauth = isOAuth(query)
    const scrub = (pair: string): string => {
      const at = pair.indexOf("=") + 1
      if (at === 0) return this.text(pair)
      const [key, encoded] = [pair.slice(0, at), pair.slice(at)]
      const value = decodeComponent(encoded)
      const kind = kindOfPair(decodeComponent(key.slice(0, -1)), value, this.names, oauth)
      if (isSecretPair(kind, value)) return key + this.hide(value, kind)
      if (kind === "plain") return key + this.text(encoded, kind)
      return key + hideInUrl(`?_=${encoded}`, this.names, this.search).replace(/^\?_=/, "")
    }
    return query.split("&").map(scrub).join("&")
  }

  url(url: string): string {
    const [, base = "", rest = ""] = /^([^?#]*)(.*)$/s.exec(url)!
    const origin = /^https?:\/\/[^/]*/.exec(base)?.[0].replace(/\/\/.*@/, "//") ?? ""
    const safe = hideInUrl(base.replace(/^(https?:\/\/)[^/]*@/, "$1"), this.names, this.search)
    const path = safe.startsWith(origin) ? safe : `${origin}/${hidden}`
    return path + rest.replace(/(?<=^\?|#)[^#]+/g, (part) => this.pairs(part))
  }

  /** In a response, a number stays a number. In a request, a sentence under a secret's name is a passphrase. */
  private json(text: string, side: Side): string {
    return mapJson(text, this.names, ({ kind, role, source, value }) => {
      if (role === "name") return value.length >= 16 && this.isKnown(value) ? `"${hidden}"` : undefined
      const secret = side === "request" && kind === "secret" ? isSecretPair(kind, value) : isSecretField(kind, value)
      if (role === "number") return secret || this.isKnown(value) ? (side === "request" ? `"${hidden}"` : "0") : source
      const safe = secret ? this.hide(value, kind) : this.text(value, kind)
      return safe === value ? source : JSON.stringify(safe)
    })
  }

  private content(text: string, type: string, side: Side): string {
    if (isJson(text)) return this.json(text, side)
    if (isForm(type)) return this.pairs(text)
    if (
      /event-stream|nd-?json|jsonl|json-seq/i.test(type) ||
      text.split("\n").every((line) => !line.trim() || isJson(line))
    ) {
      return text.replace(
        /^(data:)?(.+)$/gm,
        (_, field = "", line: string) => field + (isJson(line) ? this.json(line, side) : this.text(line))
      )
    }
    return this.text(hideElements(text, this.names, this.onGuess))
  }

  private part(part: string, side: Side): string {
    const at = part.indexOf("\r\n\r\n") + 4
    if (at < 4 || !part.endsWith("\r\n") || at > part.length - 2) return part
    const [head, content] = [part.slice(0, at), part.slice(at, -2)]
    const kind = kindOf(/\bname="([^"]*)"/.exec(head)?.[1] ?? "", this.names)
    const safe = isSecretPair(kind, content)
      ? this.hide(content, kind)
      : toBinary(this.bytes(fromBinary(content), "", side))
    return `${head}${safe}\r\n`
  }

  private bytes(body: Uint8Array, type: string, side: Side): Uint8Array {
    const boundary = boundaryOf(type)
    if (boundary !== undefined) {
      const parts = toBinary(body).split(`--${boundary}`)
      return fromBinary(parts.map((part) => this.part(part, side)).join(`--${boundary}`))
    }
    const text = asUtf8(body)
    if (text !== undefined) return utf8(this.content(text, type, side))
    // A binary format counts its bytes, so a response keeps its length.
    const binary = toBinary(body)
    const mask = (length: number): string => (side === "request" ? hidden : "*".repeat(length))
    return fromBinary(replaceRanges(binary, this.search(binary), mask))
  }

  private message(from: HeaderRecord, body: Uint8Array | undefined, side: Side) {
    const headers = Object.fromEntries(Object.entries(from).map(([name, value]) => [name, this.header(name, value)]))
    if (body === undefined || body.length === 0) return { headers, body }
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
        const safe = this.content(text, type, side)
        if (safe === text) return { headers, body }
        return { headers: { ...headers, "content-type": labelledUtf8(type) }, body: utf8(safe) }
      }
    }
    return { headers, body: this.bytes(body, type, side) }
  }

  /** A cookie's pair, which its attributes may follow. */
  private cookie(pair: string): string {
    const name = pair.split("=", 1)[0]!.trim()
    return pair.replace(/(?<=^[^=;]*=)[^;]*|^[^=;]+(?=;|$)/, (value) => {
      const secrets = cookieSecrets(name, value.trim(), this.names)
      for (const secret of secrets) this.hide(secret, "listed")
      const kind = kindOf(name, this.names)
      return secrets.length > 0 || isSecretPair(kind === "likely" ? "secret" : kind, value) ? hidden : this.text(value)
    })
  }

  private header(name: string, value: string): string {
    const cookie = (pair: string): string => this.cookie(pair)
    if (name === "set-cookie") return splitSetCookie(value).map(cookie).join(", ")
    if (name === "cookie") return value.split(";").map(cookie).join(";")
    if (/^(location|content-location|referer)$/.test(name)) return this.url(value)
    if (name === "content-type") return value
    const kind = kindOf(name, this.names)
    if (isSecretPair(kind, value)) return this.hide(value.replace(/^\w+ /, ""), kind)
    // The angle brackets of `<redacted>` would end the link, so they are percent-encoded.
    return name === "link"
      ? value.replace(/(?<=<)[^>]*/g, (url) => this.url(url).replaceAll(hidden, encodeURI(hidden)))
      : this.text(value, kind)
  }

  request(exchange: RecordedExchange): RecordedExchange {
    const { body, headers } = this.message(exchange.requestHeaders, exchange.requestBody, "request")
    return { ...exchange, url: this.url(exchange.url), requestHeaders: headers, requestBody: body }
  }

  response(exchange: RecordedExchange): RecordedExchange {
    const fault = exchange.fault && { ...exchange.fault, message: this.text(exchange.fault.message) }
    return { ...exchange, ...this.message(exchange.headers, exchange.body, "response"), fault }
  }
}
