/** Small conversions between text, bytes and base64 that work in every runtime. */
const encoder = /* @__PURE__ */ new TextEncoder()

export const noBytes: Uint8Array = /* @__PURE__ */ new Uint8Array(0)

export const utf8 = (text: string): Uint8Array => encoder.encode(text)

/** Joins chunks. A single chunk is returned as it is. */
export const concat = (chunks: ReadonlyArray<Uint8Array>): Uint8Array => {
  if (chunks.length === 1) return chunks[0]!
  const whole = new Uint8Array(chunks.reduce((size, chunk) => size + chunk.length, 0))
  let offset = 0
  for (const chunk of chunks) {
    whole.set(chunk, offset)
    offset += chunk.length
  }
  return whole
}

/** The bytes as an `ArrayBuffer` that holds nothing else: a view may sit in a pool beside other data. */
export const toArrayBuffer = (bytes: Uint8Array): ArrayBuffer =>
  (bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes)).buffer as ArrayBuffer

export const base64 = (bytes: Uint8Array): string =>
  btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""))
