/** Finds the kind and name of each operation in a GraphQL document. */

/** What the client must know of an operation. Checking the rest of the document is the server's job. */
export interface Outline {
  readonly kind: string
  readonly name: string | undefined
  /** Whether it selects exactly one field at its top. */
  readonly oneField: boolean
}

const token = /"""(?:\\"""|[^])*?"""|"(?:\\.|[^"\\\n])*"|#[^\r\n]*|@\s*\w+|\w+|\.\.\.|[{}():]/g

/** The operations of a document, read without the `graphql` package, which is large. */
export const outline = (document: string): Array<Outline> => {
  const operations: Array<Outline> = []
  let head: Array<string> = []
  let fields = 0
  let braces = 0
  let parentheses = 0
  for (const [text] of document.matchAll(token)) {
    if (text === "(") parentheses++
    else if (text === ")") parentheses--
    else if (parentheses > 0 || /^["#@]/.test(text)) continue
    else if (text === "{") braces++
    else if (text === "}") {
      if (--braces > 0) continue
      if (head[0] !== "fragment") operations.push({ kind: head[0] ?? "query", name: head[1], oneField: fields === 1 })
      head = []
      fields = 0
    } else if (braces === 0) head.push(text)
    // An alias is two names for one field, and a fragment may hold any number.
    else if (braces === 1) fields += text === ":" ? -1 : text === "..." ? Infinity : 1
  }
  return operations
}
