/** Tells from a runtime's network error whether TLS failed, and whether the request can have left. */
import { describe } from "./invalid.js"

/** What a transport's error says about the exchange. */
export interface Fault {
  readonly kind: "Transport" | "Tls"
  /** True where the connection was never made, so that the server cannot have seen the request. */
  readonly unsent: boolean
  readonly code: string | undefined
  readonly message: string
}

const certificate =
  /CERT|^UNABLE_TO_|^ERR_TLS_|^ERR_SSL_(?!.*(BAD_RECORD|DECRYPTION))|^EPROTO$|^INVALID_(CA|PURPOSE)$|^HOSTNAME_MISMATCH$/
const neverConnected =
  /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT|ERR_HTTP2_REFUSED_STREAM|ERR_PROXY_INVALID_CONFIG|ConnectionRefused)$/

/** Reads the innermost error in a chain of causes. Each runtime wraps the socket's error in its own way. */
export const classifyFault = (error: unknown): Fault => {
  let code: string | undefined
  let unsent = false
  let message = describe(error)
  for (let depth = 0; depth < 8 && typeof error === "object" && error !== null; depth++) {
    const link = error as { code?: unknown; syscall?: unknown; cause?: unknown; errors?: ReadonlyArray<unknown> }
    if (typeof link.code === "string") code = link.code
    message = describe(link)
    // Deno has no codes, only messages.
    unsent ||= link.syscall === "connect" || neverConnected.test(code ?? "") || message.includes("error (Connect)")
    error = link.cause ?? link.errors?.[0]
  }
  const tls = certificate.test(code ?? "") || /invalid peer certificate|\(Connect\): received corrupt/.test(message)
  return { kind: tls ? "Tls" : "Transport", unsent, code, message }
}
