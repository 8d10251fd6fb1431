/**
 * Reads the file name of a `Content-Disposition` (RFC 6266 and 8187), and makes it safe to join to a folder.
 *
 * The name comes from `filename*`, or else `filename`. The result has no path, control or reserved character, leading
 * dot or Windows device name, and at most 241 bytes.
 */
import { isUtf8 } from "node:buffer"

const parameter = /(?:^|;)\s*([^\s;="]+)\s*=\s*(?:"((?:\\.|[^"\\])*)"?|([^;]*))/g

/** A header holds one byte in each character. Most servers that send more than ASCII mean UTF-8. */
const asUtf8 = (bytes: string): string | undefined => {
  const buffer = Buffer.from(bytes, "latin1")
  return buffer.toString("latin1") === bytes && isUtf8(buffer) ? buffer.toString() : undefined
}

/** Reads `UTF-8'en'%e2%82%ac`. */
const extendedValue = (value: string = ""): string | undefined => {
  const [, charset, encoded] = /^(utf-?8|iso-8859-1)'[^']*'(.*)$/i.exec(value) ?? []
  const bytes = encoded?.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  return bytes !== undefined && /^utf/i.test(charset!) ? asUtf8(bytes) : bytes
}

/** What Windows takes for a device, whatever extension follows. */
const device = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i

/** Most file systems take 255 bytes. This leaves room for `.part`, and for the `_` before a device's name. */
const maxBytes = 240

const shortened = (name: string): string => {
  if (Buffer.byteLength(name) <= maxBytes) return name
  const extension = /(\.tar)?\.\w{1,16}$/.exec(name)?.[0] ?? ""
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(maxBytes - extension.length))
  return name.slice(0, read) + extension
}

const safe = (name: string = ""): string | undefined => {
  const plain = name
    .split(/[/\\]/)
    .at(-1)!
    // Marks of direction can make `gpj.exe` look like `exe.jpg`.
    .replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}<>:"|?*]/gu, "_")
    // These would hide the file, or make its name an option or a home folder in a command.
    .replace(/^[\s.~-]+/, "")
  const short = shortened(plain).replace(/[\s.]+$/, "")
  return short === "" ? undefined : device.test(short) ? `_${short}` : short
}

/** `undefined` where the header names no file, or nothing of the name is safe. */
export const fileNameOf = (contentDisposition: string = ""): string | undefined => {
  const values = new Map<string, string>()
  for (const [, name, quoted, bare] of contentDisposition.matchAll(parameter)) {
    // Servers leave the backslashes of a Windows path unescaped, so one counts as an escape only where it must be.
    if (!values.has(name!.toLowerCase()))
      values.set(name!.toLowerCase(), quoted?.replace(/\\(["\\])/g, "$1") ?? bare!.trim())
  }
  const plain = values.get("filename") ?? ""
  return safe(extendedValue(values.get("filename*"))) ?? safe(asUtf8(plain) ?? plain)
}
