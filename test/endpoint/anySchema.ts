/** Random schemas of every kind that the fast path knows, whose own code notes each of its calls. */
import { Effect, Either, FastCheck as fc, Option, ParseResult, Schema } from "effect"
import { inspect } from "node:util"

export const show = (value) => inspect(value, { depth: 30 })

/** Every call of a schema's own code, with what it was given. */
export const calls = []

const noted =
  (name, code) =>
  (...args) => {
    calls.push(`${name} ${show(args[0])}`)
    return code(...args)
  }

class Point extends Schema.Class<Point>("Point")({ a: Schema.Int }) {
  readonly double
  constructor(props, options) {
    super(props, options)
    this.double = noted("constructor", ({ a }) => a * 2)(props)
  }
  get half() {
    return this.a / 2
  }
}
class Point3 extends Point.extend<Point3>("Point3")({ b: Schema.optionalWith(Schema.Int, { default: () => 3 }) }) {}
class Gone extends Schema.TaggedClass<Gone>()("Gone", { at: Schema.Date }) {}
class Range extends Schema.Class<Range>("Range")(
  Schema.Struct({ a: Schema.Int, b: Schema.Int }).pipe(Schema.filter(noted("range", ({ a, b }) => a <= b || "a > b")))
) {}

const Tree = Schema.Struct({ a: Schema.NumberFromString, b: Schema.optional(Schema.suspend(() => Tree)) })

const text = (name, decode) =>
  Schema.transformOrFail(Schema.String, Schema.String, { decode: noted(name, decode), encode: noted(name, decode) })

const leaves = [
  Schema.String,
  Schema.JsonNumber,
  Schema.Int,
  Schema.Boolean,
  Schema.Null,
  Schema.Literal("a", 1),
  Schema.Literal("a"),
  Schema.Enums({ One: 1, A: "a" }),
  Schema.TemplateLiteral("a", Schema.String),
  Schema.NonEmptyString.pipe(Schema.brand("Name")),
  Schema.NumberFromString,
  Schema.Trim,
  Schema.Date,
  Schema.DateFromString,
  Schema.DateTimeUtc,
  Schema.BigInt,
  Point,
  Point3,
  Gone,
  Range,
  Tree,
  Schema.Struct({}),
  Schema.rename(Schema.Struct({ a: Schema.Int, b: Schema.optional(Schema.String) }), { a: "b", b: "c" }),
  Schema.Struct(
    { a: Schema.propertySignature(Schema.Int).pipe(Schema.fromKey("k")) },
    Schema.Record({ key: Schema.String, value: Schema.JsonNumber })
  ),
  Schema.Struct({ ["__proto__"]: Schema.optional(Schema.Int), a: Schema.Int }),
  Schema.Struct({ a: Schema.Int }, Schema.Record({ key: Schema.String, value: Schema.JsonNumber })),
  Schema.Int.annotations({
    decodingFallback: ({ _tag, actual }) => noted("fallback", () => Either.right(7))([_tag, actual])
  }),
  text("effect", (value) => Effect.sync(noted("run", () => `${value}!`))),
  text("sometimes", (value, _, ast) =>
    value.length % 5 === 4
      ? Either.left(new ParseResult.Type(ast, value, "no good"))
      : (value.length % 5 === 3 ? Effect.succeed : Either.right)(value)
  )
]

/** Samples of what the leaves take, where Effect's own would seldom pass. */
const dates = ["2020-01-02T03:04:05.000Z", "2021-06-07", "12", "a"]

/** Spoils what it is given, as careless code does. */
const spoil = (value) => {
  const copy = Array.isArray(value) ? [...value] : value
  if (Array.isArray(value)) value.length = 0
  return copy
}

const key = fc.constantFrom("a", "b", "c", "1", "length")

const fieldKinds = [
  (s) => s,
  (s) => s,
  (s) => s,
  Schema.optional,
  (s) => Schema.optionalWith(s, { exact: true }),
  (s) => Schema.optionalWith(s, { as: "Option" }),
  (s) => Schema.optionalWith(s, { nullable: true }),
  (s) => Schema.optionalWith(Schema.NullOr(s), { default: noted("default", () => null) }),
  (s) => Schema.optionalToOptional(s, Schema.typeSchema(s), { decode: () => Option.none(), encode: (o) => o }),
  (s, name) => Schema.propertySignature(s).pipe(Schema.fromKey(`${name}_`))
]

export const { schema: anySchema } = fc.letrec((tie) => {
  const inner = tie("schema")
  const fields = fc
    .dictionary(key, fc.tuple(inner, fc.constantFrom(...fieldKinds)), { minKeys: 1, maxKeys: 4 })
    .map((all) => Object.fromEntries(Object.entries(all).map(([name, [s, wrap]]) => [name, wrap(s, name)])))
  const struct = fields.map((all) => Schema.Struct(all))
  const tag = fc.constantFrom({ kind: Schema.Literal("x") }, { kind: Schema.Literal("y"), v: Schema.Literal(1) }, {})
  const member = fc
    .tuple(tag, fields, fc.boolean())
    .map(([own, all, isClass]) => (isClass ? Schema.Class("Member") : Schema.Struct)({ ...own, ...all }))
  const parseOptions = fc.constantFrom(
    { onExcessProperty: "preserve" },
    { onExcessProperty: "error" },
    { propertyOrder: "original" },
    { exact: true, errors: "all" }
  )
  const wrappers = fc.constantFrom(
    Schema.Array,
    Schema.NonEmptyArray,
    Schema.NullOr,
    Schema.OptionFromNullOr,
    Schema.Chunk,
    (s) => Schema.suspend(() => s),
    (s) => Schema.Array(s).pipe(Schema.maxItems(2)),
    (s) => s.pipe(Schema.filter(noted("filter", (value) => show(value).length % 9 !== 0))),
    (s) => Schema.Tuple(s, Schema.optionalElement(Schema.String)),
    (s) => Schema.Tuple([Schema.Boolean], s, Schema.Int, Schema.String),
    (s) => Schema.Record({ key: Schema.Literal("a", "b"), value: s }),
    (s) => Schema.Record({ key: Schema.String, value: s }),
    (s) => Schema.Record({ key: Schema.String.pipe(Schema.maxLength(3)), value: s }),
    (s) =>
      Schema.transform(Schema.Array(s), Schema.typeSchema(Schema.Array(s)), {
        decode: noted("spoil", spoil),
        encode: noted("spoil", spoil)
      })
  )
  return {
    schema: fc.oneof(
      { maxDepth: 3, depthSize: "xlarge" },
      fc.constantFrom(...leaves),
      { weight: 3, arbitrary: struct },
      { weight: 5, arbitrary: fc.tuple(inner, wrappers).map(([s, wrap]) => wrap(s)) },
      member,
      fc.tuple(struct, parseOptions).map(([s, options]) => s.annotations({ parseOptions: options })),
      fc.array(member, { minLength: 2, maxLength: 4 }).map((members) => Schema.Union(...members)),
      fc.tuple(inner, inner).map((members) => Schema.Union(...members))
    )
  }
})

/** JSON that the schema is likely to take. */
export const sampleOf = (ast, next) => {
  const pick = (items) => items[next() % items.length]
  const some = (make) => Array.from({ length: next() % 3 }, make)
  const of = ({ type }) => sampleOf(type, next)
  const present = (parts) => parts.filter(({ isOptional }) => !isOptional || next() % 2 === 0)
  switch (ast._tag) {
    case "Refinement":
      return ast.from._tag === "NumberKeyword" ? next() % 9 : sampleOf(ast.from, next)
    case "Transformation":
      if (/^(Date|BigInt|NumberFromString)/.test(String(ast)))
        return String(ast).startsWith("Date") ? pick(dates) : "12"
      return sampleOf(ast.from, next)
    case "Suspend":
      return sampleOf(ast.f(), next)
    case "Union":
      return sampleOf(pick(ast.types), next)
    case "TupleType":
      return [...present(ast.elements).map(of), ...ast.rest.flatMap((r, i) => (i ? [of(r)] : some(() => of(r))))]
    case "TypeLiteral":
      return Object.fromEntries([
        ...present(ast.propertySignatures).map((field) => [field.name, of(field)]),
        ...ast.indexSignatures.flatMap((record) => some(() => [pick(["k", "2", "long", "__proto__"]), of(record)]))
      ])
    case "Literal":
      return ast.literal
    case "Enums":
      return pick(ast.enums)[1]
    case "NumberKeyword":
      return next() / 4
    case "BooleanKeyword":
      return next() % 2 === 0
    case "UndefinedKeyword":
      return undefined
    default:
      return pick(["a", "ab", "a  ", "abcd", "aé😀 z"])
  }
}
