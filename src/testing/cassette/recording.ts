/** A cassette in memory is a recording: a list of the exchanges that are defined here. */
import type { HeaderRecord } from "../../protocol/headers.js"

/** One exchange. Bodies are free of any content encoding. */
export interface RecordedExchange {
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
