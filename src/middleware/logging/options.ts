/** The options of `Logging`, with their defaults and checks. */
import * as LogLevel from "effect/LogLevel"
import { demand, oneOf, within } from "../../internal/options.js"
import { Invalid } from "../../protocol/invalid.js"

/** What `Logging` prints, and how. */
export interface Options {
  /** The level of every entry. Default: `LogLevel.Info`, which Effect shows with no set-up. */
  readonly level?: LogLevel.LogLevel | undefined
  /** Blocks for people, or one line with annotations for a log collector. Default: `"text"`. */
  readonly format?: "text" | "structured" | undefined
  /** Whose headers to print. Default: `"request"`. */
  readonly headers?: "none" | "request" | "all" | undefined
  /** Whether to print bodies that are text. Default: false, since they hold personal data that no name gives away. */
  readonly bodies?: boolean | undefined
  /** The most characters printed of one body, up to 1,000,000. Default: 2,000. */
  readonly maxBodyLength?: number | undefined
  /** Whether to add a cURL command to each request. It holds the body only with `bodies`. Default: false. */
  readonly curl?: boolean | undefined
  /** More names of headers, parameters and body fields to hide in the log, in any case. Default: none. */
  readonly redact?: ReadonlyArray<string> | undefined
}

/** Checked `Options`, with the names in lower case. */
export type Settings = { readonly [K in keyof Options]-?: Exclude<Options[K], undefined> }

export const checkSettings = (options: Options): Settings =>
  within("Logging", () => {
    if (typeof options !== "object" || options === null) throw new Invalid("takes an object of options")
    const { bodies = false, curl = false, format = "text", headers = "request" } = options
    const { level = LogLevel.Info, maxBodyLength = 2000, redact = [] } = options
    demand(
      LogLevel.allLevels.some(({ _tag }) => _tag === level?._tag && _tag !== "None" && _tag !== "All"),
      "level",
      "must be a LogLevel from Trace to Fatal"
    )
    demand(
      Number.isInteger(maxBodyLength) && maxBodyLength >= 1 && maxBodyLength <= 1_000_000,
      "maxBodyLength",
      "must be a whole number from 1 to 1000000"
    )
    demand(
      Array.isArray(redact) && redact.every((name) => typeof name === "string" && name !== ""),
      "redact",
      "must be a list of names"
    )
    return {
      level,
      format: oneOf("format", format, ["text", "structured"]),
      headers: oneOf("headers", headers, ["none", "request", "all"]),
      bodies: oneOf("bodies", bodies, [true, false]),
      maxBodyLength,
      curl: oneOf("curl", curl, [true, false]),
      redact: redact.map((name: string) => name.toLowerCase())
    }
  })
