/** Reads the `Link` header of RFC 8288. */
const target = /[\s,]*<([^>]*)>/y
// Servers leave values such as `text/html` unquoted, so a bare value is wider than a token.
const parameter = /\s*;\s*([^\s=;,]*)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^;,]*)))?/y
const remainder = /(?:[^,"]|"(?:[^"\\]|\\.)*"?)*,?/y

/** The target, as written, of the first link with the relation in a `Link` header (RFC 8288). */
export const findLink = (header: string, relation: string): string | undefined => {
  let at = 0
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at
    const match = pattern.exec(header)
    if (match !== null) at = pattern.lastIndex
    return match
  }
  while (at < header.length) {
    const url = take(target)?.[1]
    const parameters = new Map<string, string>()
    for (let match = take(parameter); match !== null; match = take(parameter)) {
      const name = match[1]!.toLowerCase()
      if (!parameters.has(name)) parameters.set(name, match[2]?.replace(/\\(.)/g, "$1") ?? match[3] ?? "")
    }
    const relations = parameters.get("rel")?.toLowerCase().split(/\s+/)
    // An anchor makes it a link from something other than this response.
    if (url !== undefined && relations?.includes(relation) && !parameters.get("anchor")) return url.trim()
    take(remainder)
  }
  return undefined
}
