/** Prints a log entry, as a block of text for people or as fields for a log collector. */
import type { LogEntry } from "./entries.js"

const pathOf = (url: string): string => url.replace(/^[^/]*\/\/[^/?#]*/, "").replace(/[?#].*/, "") || "/"

/** The first line of an entry. */
export const headline = (entry: LogEntry): string => {
  const { attempt, event, method, ms, replays, source, status, url } = entry
  return [
    event === "request" ? `-> ${method} ${url}` : `<- ${status ?? event} ${method} ${pathOf(url)}`,
    ms !== undefined && `${ms} ms`,
    attempt > 1 && `try ${attempt}`,
    replays > 0 && `replay ${replays}`,
    source
  ]
    .filter(Boolean)
    .join("  ")
}

/** An entry for people. Only its first line starts at the margin, so no body or header can pass for an entry. */
export const block = (entry: LogEntry): string => {
  const headers = Object.entries(entry.headers ?? {}).map(([name, value]) => `${name}: ${value}`)
  return [headline(entry), ...headers, entry.error, entry.body, entry.curl].filter(Boolean).join("\n   ")
}

/** An entry as flat fields, under OpenTelemetry's names where it has one. */
export const annotations = (entry: LogEntry): Record<string, unknown> => {
  const side = entry.event === "request" ? "http.request" : "http.response"
  const fields: Record<string, unknown> = {
    event: entry.event,
    client: entry.client,
    "http.request.method": entry.method,
    "url.full": entry.url,
    "url.template": entry.template,
    attempt: entry.attempt,
    replays: entry.replays || undefined,
    "http.response.status_code": entry.status,
    duration_ms: entry.ms,
    source: entry.source,
    "error.type": entry.errorType,
    "error.message": entry.error,
    [`${side}.body.content`]: entry.body,
    curl: entry.curl
  }
  for (const [name, value] of Object.entries(entry.headers ?? {})) fields[`${side}.header.${name}`] = value
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined))
}
