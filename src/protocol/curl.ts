/** Writes a request as a cURL command that is safe to paste into a shell. */
import type { HeaderRecord } from "./headers.js"

/** A request to repeat with cURL. */
export interface CurlRequest {
  readonly method: string
  readonly url: string
  readonly headers: HeaderRecord
  /** Without `text`, the command reads the body from a file called `request-body`. */
  readonly body: { readonly text: string | undefined } | undefined
}

const octal = (bytes: Iterable<number>): string =>
  Array.from(bytes, (byte) => `\\${byte.toString(8).padStart(3, "0")}`).join("")

const utf8 = (char: string): string => octal(new TextEncoder().encode(char))

/** Headers are sent as Latin-1, whatever the terminal's encoding. */
const latin1 = (char: string): string => octal([char.charCodeAt(0)])

/** A transport refuses the others, and cURL would read a name that starts with `@` as a file. */
const isSendable = ([name, value]: [string, string]): boolean =>
  /^[\w!#$%&'*+.^`|~-]+$/.test(name) && !/[^\t -~\x80-\xff]/.test(value) && name !== "content-length"

/**
 * One line for a POSIX shell. Each value stands in single quotes, and what could end them or move the cursor is left
 * to `printf`. The usual `'\''` is avoided: a logger that doubles backslashes would turn it into an open quote.
 * `doubleQuotes: false` leaves those to `printf` too, for a logger that would escape them.
 */
export const curlCommand = (request: CurlRequest, options: { readonly doubleQuotes: boolean }): string => {
  const { body, headers, method, url } = request
  const quotes = options.doubleQuotes ? "'\\\\" : "'\\\\\""
  const unsafeInText = new RegExp(`[${quotes}\\p{Cc}\\p{Cf}\\u2028\\u2029]`, "gu")
  const unsafeInHeader = new RegExp(`[${quotes}]|[^ -~]`, "g")
  const printf = (text: string, unsafe: RegExp, escape: (char: string) => string): string =>
    `printf '${text.replaceAll("%", "%%").replace(unsafe, escape).replace(/^-/, "\\055")}'`

  let substitutes = false
  const word = (text: string, unsafe: RegExp = unsafeInText, escape: typeof utf8 = utf8): string => {
    if (text.search(unsafe) < 0) return `'${text}'`
    substitutes = true
    return `$(${printf(text, unsafe, escape)})`
  }

  const words = ["curl"]
  if (method === "HEAD") words.push("--head")
  else if (method !== "GET" || body !== undefined) words.push("-X", /^[A-Z]+$/.test(method) ? method : word(method))
  if (/[[\]{}]/.test(url)) words.push("--globoff")
  words.push(...(url.startsWith("http") ? [] : ["--url"]), word(url))
  // cURL would call a body without a type a form.
  const sent = body === undefined ? headers : { "content-type": "application/octet-stream", ...headers }
  for (const [name, value] of Object.entries(sent).filter(isSendable)) {
    // To cURL, `name:` means that the header is to be left out.
    words.push("-H", word(value.trim() === "" ? `${name};` : `${name}: ${value}`, unsafeInHeader, latin1))
  }
  if ("accept-encoding" in headers) words.push("--compressed")
  if (body !== undefined) {
    if (body.text === undefined) words.push("--data-binary @- < request-body")
    else if (body.text.search(unsafeInText) < 0) words.push("--data-raw", word(body.text))
    else words.splice(0, words.length, printf(body.text, unsafeInText, utf8), "|", ...words, "--data-binary @-")
  }
  // With splitting and globbing off, a substitution is one word, and needs no double quotes.
  return substitutes ? `(IFS=; set -f; ${words.join(" ")})` : words.join(" ")
}
