import type { HeaderRecord } from "../../protocol/headers.js"

/** One exchange. Bodies are free of any content encoding. */
export interface Take {
  readonly method: string
  readonly url: string
  readonly requestHeaders: HeaderRecord
  /** Absent where it is not known. */
  readonly requestBody: Uint8Array | undefined
  /** One for each `<redacted>` in the request, to tell it from others that look the same. */
  readonly labels?: ReadonlyArray<string> | undefined
  /** 0 where no response came. */
  readonly status: number
  readonly headers: HeaderRecord
  /** Absent where it was not saved. */
  readonly body: Uint8Array | undefined
  /** What broke the exchange, before the response or in its body. */
  readonly fault:
    { readonly message: string; readonly code?: string | undefined; readonly unsent?: boolean | undefined } | undefined
  /** True where the client left while the server had more to say. */
  readonly unfinished: boolean
}

/** One character for each byte, so that text functions can work on any body. */
export const toBinary = (bytes: Uint8Array): string => {
  let text = ""
  for (let at = 0; at < bytes.length; at += 8192) text += String.fromCharCode(...bytes.subarray(at, at + 8192))
  return text
}

export const fromBinary = (text: string): Uint8Array => {
  const bytes = new Uint8Array(text.length)
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at)
  return bytes
}

/** The text of bytes that are UTF-8, with their byte-order mark. */
export const asUtf8 = (bytes: Uint8Array): string | undefined => {
  try {
    return bytes.includes(0) ? undefined : new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes)
  } catch {
    return undefined
  }
}

export const boundaryOf = (type: string): string | undefined => /^multipart\/.*boundary="?([^";]+)/i.exec(type)?.[1]

export const isForm = (type: string): boolean => /x-www-form-urlencoded/i.test(type)

export const labelledUtf8 = (type: string): string => type.replace(/(charset\s*=\s*)(?!["']?utf-8)[^;]+/i, "$1utf-8")
