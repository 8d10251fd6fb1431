/** Helpers to treat a recorded body as text, and to read its content type. */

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
