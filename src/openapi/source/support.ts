/** The few helpers that generated code is written with. Those in use go into its `support.ts`. */

export const helpers = {
  pure: `/** Runs \`make\`. The call is marked as pure, so a bundler drops a declaration that nothing uses. */
export const pure = <A>(make: () => A): A => make()`,

  named: `/** Names a schema, and gives it the type that is written out beside it. It is built when it is first used. */
export const named = <A>(identifier: string, make: () => { readonly ast: AST }): Schema.Schema<A> => {
  let built: Schema.Schema<A> | undefined
  const build = (): Schema.Schema<A> => (built ??= Schema.make<A>(make().ast).annotations({ identifier }))
  return Object.defineProperty(Schema.suspend(build), "ast", { get: () => build().ast })
}`,

  struct: `/** \`Schema.Struct\` for a schema whose type is written out. Not inferring it again makes the compiler several times faster. */
export const struct = Schema.Struct as unknown as (fields: object, rest?: object) => Schema.Schema<unknown>`,

  anyOf: `/** A union of objects. It keeps every field, so that the first member that fits cannot drop those of another. */
export const anyOf = <Members extends ReadonlyArray<{ readonly ast: AST; readonly Type: unknown }>>(
  ...members: Members
): Schema.Schema<Members[number]["Type"]> =>
  Schema.Union(...members.map(({ ast }) => Schema.make<Members[number]["Type"]>(ast))).annotations({
    parseOptions: { onExcessProperty: "preserve" }
  })`,

  except: `/** The keys of a record, but for the fields that only travel the other way. A record leaves those out. */
export const except = (...names: ReadonlyArray<string>): Schema.Schema<string> =>
  Schema.String.pipe(Schema.filter((key) => !names.includes(key)))`,

  openEnum: `/** Any string. The values that the document lists are offered by an editor, and used for sample data. */
export const openEnum = <const Known extends string>(
  ...examples: [Known, ...Array<Known>]
): Schema.Schema<Known | (string & {})> => Schema.String.annotations({ examples })`,

  Int64: `/** An integer of any size: a number up to 2^53, and a bigint past that. It is never rounded. */
export const Int64: Schema.Schema<number | bigint> = /* @__PURE__ */ Schema.Union(Schema.Int, Schema.BigIntFromSelf)`,

  Double: `/** A floating-point number. A large whole one arrives as a bigint where the JSON also has 64-bit integers. */
export const Double: Schema.Schema<number> = /* @__PURE__ */ (() => {
  const large = Schema.transform(Schema.BigIntFromSelf, Schema.Number, { decode: Number, encode: BigInt })
  return Schema.make<number>(Schema.Union(Schema.Number, large).ast).annotations({ identifier: "number" })
})()`,

  bounded: `type Bounds = {
  readonly [Name in \`\${"min" | "max"}\${"imum" | "Length" | "Items"}\` | \`exclusive\${"Min" | "Max"}imum\`]?: number
}

/** Refuses a value that is out of bounds. A string's length is counted in code points, as JSON Schema counts it. */
export const bounded = <A extends number | bigint | string | ReadonlyArray<unknown>>(
  schema: { readonly ast: AST; readonly Type: A },
  bounds: Bounds
): Schema.Schema<A> => {
  const fits = (value: number | bigint | string | ReadonlyArray<unknown>): boolean => {
    const size = typeof value === "string" ? Array.from(value).length : typeof value === "object" ? value.length : value
    return (
      size >= (bounds.minimum ?? bounds.minLength ?? bounds.minItems ?? -Infinity) &&
      size <= (bounds.maximum ?? bounds.maxLength ?? bounds.maxItems ?? Infinity) &&
      size > (bounds.exclusiveMinimum ?? -Infinity) &&
      size < (bounds.exclusiveMaximum ?? Infinity)
    )
  }
  const description = \`a value with \${Object.entries(bounds).map((bound) => bound.join(" ")).join(" and ")}\`
  return Schema.filter<Schema.Schema<A>>(fits, { description, jsonSchema: bounds })(Schema.make<A>(schema.ast))
}`,

  asText: `/** A schema that is sent as one text. When a stub or an outbox reads it back, an item is a string or else JSON. */
const asText = <A, I>(
  schema: Schema.Schema<A, I>,
  write: (value: I) => string,
  read: (text: string, item: (text: string) => unknown) => unknown
): Schema.Schema<A, string> => {
  const typed = (item: string): unknown => {
    if (/^-?\\d+$/.test(item) && !Number.isSafeInteger(Number(item))) return BigInt(item)
    return /^(-?(0|[1-9]\\d*)(\\.\\d+)?(e[+-]\\d+)?|true|false)$/.test(item) ? JSON.parse(item) : item
  }
  const decode = (text: string): unknown =>
    [read(text, String), read(text, typed)].find(Schema.is(Schema.encodedSchema(schema)))
  return Schema.transform(Schema.String, schema, { strict: false, decode, encode: write })
}`,

  jsonText: `/** A value as JSON in ASCII, which a header can hold too. A bigint keeps its digits, and NaN is refused. */
export const jsonText = <A, I>(schema: Schema.Schema<A, I>): Schema.Schema<A, string> => {
  const write = (value: unknown): string => {
    if (typeof value === "bigint") return String(value)
    if (typeof value === "number" && !Number.isFinite(value)) throw new Error(\`\${value} cannot be written as JSON\`)
    if (typeof value !== "object" || value === null || value instanceof Date) return JSON.stringify(value ?? null)
    if (Array.isArray(value)) return \`[\${value.map(write).join(",")}]\`
    const members = Object.entries(value).filter(([, item]) => item !== undefined)
    return \`{\${members.map(([name, item]) => \`\${write(name)}:\${write(item)}\`).join(",")}}\`
  }
  const escape = (char: string): string => \`\\\\u\${char.charCodeAt(0).toString(16).padStart(4, "0")}\`
  return asText(
    schema,
    (value) => write(value).replace(/[^ -~]/g, escape),
    (text) => {
      try {
        return JSON.parse(text)
      } catch {
        return undefined
      }
    }
  )
}`,

  joined: `/** An array or an object as one text: \`a,b\`, \`x,1,y,2\` or \`x=1,y=2\`. An item that would split is refused. */
export const joined = <A, I>(schema: Schema.Schema<A, I>, separator: string, equals?: string): Schema.Schema<A, string> =>
  asText(
    schema,
    (value) => {
      if (typeof value !== "object" || value === null) return String(value ?? "")
      const rows: Array<Array<unknown>> = Array.isArray(value) ? value.map((item) => [item]) : Object.entries(value)
      const given = rows.filter((row) => row.at(-1) !== undefined && row.at(-1) !== null)
      if (given.flat().some((item) => typeof item === "object" || String(item).includes(separator))) {
        throw new Error(\`an item of a list must be a plain value with no \${JSON.stringify(separator)} in it\`)
      }
      return given.map((row) => row.join(equals ?? separator)).join(separator)
    },
    (text, item) => {
      const items = text === "" ? [] : text.split(separator)
      if (equals === undefined) return items.map(item)
      const flat = items.flatMap((pair) => pair.split(equals))
      return Object.fromEntries(flat.flatMap((name, at) => (at % 2 === 0 ? [[name, item(flat[at + 1] ?? "")]] : [])))
    }
  )`,

  cookies: `/** Cookies, as the value of a \`cookie\` header. An array repeats its name, and an object gives a cookie for each member. */
export const cookies = <A, I extends object>(schema: Schema.Schema<A, I>): Schema.Schema<A, string> => {
  const escape = (text: unknown): string => encodeURIComponent(String(text)).replaceAll("%2C", ",")
  const write = (name: string, value: unknown): Array<string> => {
    if (value === undefined || value === null) return []
    if (Array.isArray(value)) return value.flatMap((item) => write(name, item))
    if (typeof value === "object") return Object.entries(value).flatMap(([inner, item]) => write(inner, item))
    return [\`\${escape(name)}=\${escape(value)}\`]
  }
  return asText(
    schema,
    (value) => write("", value).join("; "),
    (text, item) => {
      const pairs = text.split("; ").map((pair) => pair.split("=").map(decodeURIComponent))
      return Object.fromEntries(pairs.map(([name, value = ""]) => [name, item(value)]))
    }
  )
}`,

  prefixed: `/** Sends a credential in a header after a prefix. A cookie is added to those that the request has. */
export const prefixed = <R>(header: string, prefix: string, credential: Auth.Value<R>): Auth.Auth<R> =>
  Auth.make<string | Redacted.Redacted, R>({
    headers: header === "cookie" ? [] : [header],
    credential,
    identity: (secret) => secret,
    secrets: (secret) => [secret],
    send: (request, next, secret) => {
      const text = typeof secret === "string" ? secret : Redacted.value(secret)
      const value = prefix + (header === "cookie" ? text.replaceAll(";", "%3B") : text)
      const others = header === "cookie" && request.headers[header] ? \`\${request.headers[header]}; \` : ""
      return next({ ...request, headers: { ...request.headers, [header]: others + value } })
    }
  })`
} as const

export type Helper = keyof typeof helpers

/** The source of the helpers in use, with what they need. */
export const supportSource = (used: ReadonlySet<string>): string => {
  const isUsed = (name: string): boolean =>
    used.has(name) || (name === "asText" && ["jsonText", "joined", "cookies"].some((one) => used.has(one)))
  const code = Object.entries(helpers)
    .flatMap(([name, source]) => (isUsed(name) ? source : []))
    .join("\n\n")
  const imports = [
    ["Auth.", 'import * as Auth from "effect-networking/Auth"'],
    ["Redacted.", 'import * as Redacted from "effect/Redacted"'],
    ["Schema.", 'import * as Schema from "effect/Schema"'],
    [": AST", 'import type { AST } from "effect/SchemaAST"']
  ].flatMap(([mark, line]) => (code.includes(mark!) ? line! : []))
  return `${[imports.join("\n"), code].filter(Boolean).join("\n\n")}\n`
}
