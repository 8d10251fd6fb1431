/** The error that plain functions throw for a value that cannot be used, and how to put any error into words. */
/** Why a value cannot be used. Plain functions throw it, and the edge that called them makes it a typed error. */
export class Invalid extends Error {
  constructor(
    message: string,
    /** Where in the value the fault lies. */
    readonly path: ReadonlyArray<PropertyKey> = []
  ) {
    super(message)
  }
}

/** Writes a key path as code would: `items[0].id`. */
export const formatPath = (path: ReadonlyArray<PropertyKey>): string =>
  path.map((key, index) => (typeof key === "number" ? `[${key}]` : `${index > 0 ? "." : ""}${String(key)}`)).join("")

/** The text of anything thrown. */
export const describe = (thrown: unknown): string => {
  if (thrown instanceof Invalid && thrown.path.length > 0) return `${formatPath(thrown.path)}: ${thrown.message}`
  if (typeof thrown !== "object" || thrown === null) return String(thrown)
  const { _tag, message, name } = thrown as Record<string, unknown>
  return String(message || _tag || name || "unknown error")
}
