/** Makes sample data by walking a schema's AST. Field names and filters guide the values. */
import * as Arbitrary from "effect/Arbitrary"
import * as FastCheck from "effect/FastCheck"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { isRecursive } from "../endpoint/schema.js"
import { utf8 } from "../protocol/bytes.js"
import { Invalid } from "../protocol/invalid.js"

/** What the filters above a value ask of it, in the words of JSON Schema. */
type Hints = Partial<
  Record<
    | "minimum"
    | "maximum"
    | "exclusiveMinimum"
    | "exclusiveMaximum"
    | "multipleOf"
    | `${"min" | "max"}${"Length" | "Items"}`,
    number
  >
> & {
  readonly format?: string
  readonly type?: string
}

interface SamplePosition {
  readonly path: ReadonlyArray<string>
  readonly hints: Hints
  /** How many recursive references lead here. */
  readonly depth: number
}

const adjectives = ["amber", "quiet", "bright", "northern", "silver", "gentle", "hidden", "early", "golden", "distant"]
const nouns = ["harbor", "meadow", "river", "lantern", "garden", "summit", "orchard", "bridge", "valley", "island"]

const decode = (ast: AST.AST, value: unknown): unknown => ParseResult.decodeUnknownSync(Schema.make(ast))(value)
const encode = (ast: AST.AST, value: unknown): unknown => ParseResult.encodeUnknownSync(Schema.make(ast))(value)

/** Makes values of a schema's encoded side that a person can read. */
export class Sampler {
  /** The most values to try in all, since nested filters multiply the tries. */
  private budget = 200_000

  constructor(private readonly random: () => number) {}

  private int(least: number, most: number): number {
    return least + Math.floor(this.random() * (most - least + 1))
  }

  private pick<A>(items: ReadonlyArray<A>): A {
    return items[this.int(0, items.length - 1)]!
  }

  private date(): Date {
    return new Date(Date.UTC(2024, 0, this.int(1, 365), this.int(8, 18)))
  }

  words(): string {
    return `${this.pick(adjectives).replace(/^./, (first) => first.toUpperCase())} ${this.pick(nouns)}`
  }

  private string({ hints, path }: SamplePosition): string {
    const name = hints.format ?? (path.at(-1) ?? "").replace(/([a-z])([A-Z])/g, "$1_$2").toLowerCase()
    const slug = `${this.pick(nouns)}-${this.int(1, 999)}`
    const kinds: ReadonlyArray<readonly [RegExp, () => string]> = [
      [/uuid/, () => "xxxxxxxx-xxxx-4xxx-8xxx-xxxxxxxxxxxx".replace(/x/g, () => this.int(0, 15).toString(16))],
      [/email/, () => `${slug}@example.com`],
      [/(^|_)(url|uri|href|link|website)$/, () => `https://example.com/${slug}`],
      [/(^|_)date$/, () => this.date().toISOString().slice(0, 10)],
      [/(^|_|-)(at|time|timestamp)$/, () => this.date().toISOString()],
      [/(^|_)(id|slug|token|key|code|username)$/, () => slug]
    ]
    const text = kinds.find(([pattern]) => pattern.test(name))?.[1]() ?? this.words()
    return text.padEnd(hints.minLength ?? 0, slug).slice(0, hints.maxLength)
  }

  private number({ hints, path }: SamplePosition): number {
    const [least, most] = [hints.minimum ?? hints.exclusiveMinimum, hints.maximum ?? hints.exclusiveMaximum]
    const low =
      least !== undefined && least > -1000
        ? least
        : most !== undefined && most <= 1
          ? Math.max(least ?? -Infinity, most - 100)
          : 1
    const high = Math.min(most ?? Infinity, low + (/id$/i.test(path.at(-1) ?? "") ? 99_999 : 99))
    const step = hints.multipleOf
    if (step) return (Math.ceil(low / step) + this.int(0, Math.floor((high - low) / step))) * step
    if (hints.type === "integer" || high - low > 2) return this.int(Math.ceil(low), Math.floor(high))
    return Number((low + this.random() * (high - low)).toPrecision(3))
  }

  /** Gives the first candidate that the schema accepts. If there is none, it tries the schema's own `Arbitrary`. */
  private search(
    ast: AST.AST,
    position: SamplePosition,
    makers: ReadonlyArray<() => unknown>,
    rounds: number
  ): unknown {
    const arbitrary = (): unknown =>
      encode(ast, FastCheck.sample(Arbitrary.make(Schema.make(ast)), { seed: this.int(0, 2 ** 30), numRuns: 1 })[0])
    // An arbitrary draws for ever under a filter that it does not understand.
    const known =
      ast._tag !== "Refinement" || "pattern" in Object(Option.getOrUndefined(AST.getJSONSchemaAnnotation(ast)))
    let inner: Invalid | undefined
    for (const make of [...Array.from({ length: rounds }, () => makers).flat(), ...(known ? [arbitrary] : [])]) {
      try {
        const candidate = make()
        const decoded = ParseResult.decodeUnknownEither(Schema.make(ast))(candidate)
        // A schema that runs effects can only be judged as a whole, later.
        if (
          decoded._tag === "Left" &&
          ParseResult.ArrayFormatter.formatIssueSync(decoded.left).some(({ _tag }) => _tag === "Forbidden")
        )
          return candidate
        if (decoded._tag === "Right") return (encode(ast, decoded.right), candidate)
      } catch (thrown) {
        if (thrown instanceof Invalid) inner = thrown
      }
    }
    throw inner ?? new Invalid("no sample fits its schema; give it an `examples` annotation", position.path)
  }

  value(ast: AST.AST, position: SamplePosition = { path: [], hints: {}, depth: 0 }): unknown {
    if (this.budget-- < 0 || position.depth > 20)
      throw new Invalid("its schema has no small value", position.path.slice(0, 5))
    const examples = Option.getOrUndefined(AST.getExamplesAnnotation(ast))
    if (examples?.length) return encode(ast, this.pick(examples))
    const deep = (type: AST.AST): boolean => position.depth >= 2 && isRecursive(type)
    const child = (type: AST.AST, key?: PropertyKey): unknown =>
      this.value(type, {
        ...position,
        hints: {},
        path: key === undefined ? position.path : [...position.path, String(key)]
      })
    switch (ast._tag) {
      case "Literal":
        return ast.literal
      case "Enums":
        return this.pick(ast.enums)[1]
      case "UndefinedKeyword":
      case "VoidKeyword":
        return undefined
      case "BooleanKeyword":
        return this.random() < 0.5
      case "NumberKeyword":
        return this.number(position)
      case "BigIntKeyword":
        return BigInt(this.int(1, 9999))
      case "StringKeyword":
      case "UnknownKeyword":
      case "AnyKeyword":
        return this.string(position)
      case "ObjectKeyword":
        return {}
      case "TemplateLiteral":
        return (
          ast.head +
          ast.spans
            .map(({ literal, type }) => `${type._tag === "StringKeyword" ? this.pick(nouns) : child(type)}${literal}`)
            .join("")
        )
      case "Suspend":
        return this.value(ast.f(), { ...position, depth: position.depth + 1 })
      case "Union": {
        const finite = ast.types.filter((type) => !deep(type))
        const filled = finite.filter(
          (type) => type._tag !== "UndefinedKeyword" && !(AST.isLiteral(type) && type.literal === null)
        )
        return this.value(this.pick([filled, finite, ast.types].find((types) => types.length > 0)!), position)
      }
      case "TupleType": {
        const [rest, ...last] = ast.rest
        const { maxItems = Infinity, minItems = 0 } = position.hints
        const length = rest && Math.min(maxItems, Math.max(minItems, deep(rest.type) ? 0 : this.int(2, 4)))
        const middle = Array.from({ length: (length ?? 0) - ast.elements.length - last.length }, () => rest!)
        return [...ast.elements, ...middle, ...last].map(({ type }) => child(type))
      }
      case "TypeLiteral": {
        const extra = ast.indexSignatures.filter(({ type }) => !deep(type) && type._tag !== "NeverKeyword")
        const own = ast.propertySignatures.filter(
          ({ isOptional, type }) => !(isOptional && (deep(type) || type._tag === "NeverKeyword"))
        )
        return Object.fromEntries([
          ...[...extra, ...extra].map(({ parameter, type }) => [child(parameter, "key"), child(type)]),
          ...own.map(({ name, type }) => [name, child(type, name)])
        ])
      }
      case "Refinement": {
        const hints = { ...Object(Option.getOrUndefined(AST.getJSONSchemaAnnotation(ast))), ...position.hints }
        const plain = (): unknown => this.value(ast.from, { ...position, hints })
        const respelled = (change: (text: string) => string) => (): unknown => change(plain() as string)
        const texts = [
          respelled((text) => text.toLowerCase().replaceAll(" ", "")),
          respelled((text) => text.toUpperCase())
        ]
        return this.search(ast, position, AST.isStringKeyword(AST.encodedAST(ast)) ? [plain, ...texts] : [plain], 30)
      }
      case "Transformation": {
        const forward = (): unknown => this.value(ast.from, position)
        const backward = (): unknown => encode(ast, decode(ast.to, this.value(ast.to, position)))
        // For a number or a date that is sent as a string, make the decoded value first and encode it.
        return this.search(ast, position, AST.isStringKeyword(ast.from) ? [backward, forward] : [forward, backward], 3)
      }
      default: {
        const url = (): URL => new URL(`https://example.com/${this.pick(nouns)}`)
        const moment = (): unknown => decode(Schema.DateTimeUtcFromDate.ast, this.date())
        return this.search(ast, position, [() => this.date(), url, moment, () => utf8(this.words())], 1)
      }
    }
  }
}
