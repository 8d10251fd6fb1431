/**
 * What every `KeyValueStore` with its `Lock` must do. It imports neither a test runner nor Node, so that it also runs
 * in a browser. Run each case on an empty store, with the live Clock: `Effect.scoped(run(open))`.
 */
import { KeyValueStore } from "@effect/platform/KeyValueStore"
import { Context, Deferred, Effect, Exit, Fiber, Layer, Option, Queue, Runtime, Schema, Scope } from "effect"
import { Lock } from "effect-networking"

export interface Instance {
  readonly store: KeyValueStore
  readonly lock: Lock.Lock
}

/** Each run gives another instance of the same store, which shares no memory with the others. */
export type Open = Effect.Effect<Instance, unknown, Scope.Scope>

export interface Case {
  readonly name: string
  readonly run: (open: Open) => Effect.Effect<void, unknown, Scope.Scope>
}

/** Builds `layer` anew for each instance. */
export const opening = (layer: Layer.Layer<KeyValueStore | Lock.Lock, unknown>): Open =>
  Effect.map(Layer.build(Layer.fresh(layer)), (context) => ({
    store: Context.get(context, KeyValueStore),
    lock: Context.get(context, Lock.Lock)
  }))

const show = (value: unknown): string =>
  JSON.stringify(value, (_, part) => (part instanceof Uint8Array ? `bytes ${part.join()}` : part)) ?? "undefined"

const same = (actual: unknown, expected: unknown): void => {
  const [got, wanted] = [show(actual), show(expected)]
  if (got !== wanted) throw new Error(`expected ${wanted.slice(0, 200)}, got ${got.slice(0, 200)}`)
}

const text = ({ store }: Instance, key: string) => Effect.map(store.get(key), Option.getOrUndefined)
const bytes = ({ store }: Instance, key: string) => Effect.map(store.getUint8Array(key), Option.getOrUndefined)

/** Takes a lock, and gives the fiber that holds it until it is interrupted. */
const hold = ({ lock }: Instance, name: string) =>
  Effect.gen(function* () {
    const held = yield* Deferred.make<void>()
    const holder = yield* Effect.forkScoped(
      lock.withLock(name, Effect.zipRight(Deferred.succeed(held, undefined), Effect.never))
    )
    yield* Effect.raceFirst(held, Fiber.join(holder))
    return holder
  })

/** Succeeds once `key` is seen to hold `expected` after a notice. */
const watching = (instance: Instance, key: string) =>
  Effect.gen(function* () {
    const notices = yield* Queue.unbounded<void>()
    yield* instance.lock.watch!(key, () => void notices.unsafeOffer(undefined))
    return (expected: string | undefined) =>
      Effect.repeat(Effect.zipRight(notices.take, text(instance, key)), { until: (seen) => seen === expected })
  })

// prettier-ignore
const oddNames = [
  "", " ", ".", "..", "../up", "../../up", "/", "/root", "a/b", "a\\b", "a%2Fb", "a", "A", "a ", "a.", "a:b", "*", "[a]",
  "{a}", "CON", "__proto__", "constructor", "line\nbreak", "nul\0", "\u00e9", "e\u0301", "🎬", "\ud800", "\ud801", "\ufffd",
  `${"k".repeat(20_000)}1`, `${"k".repeat(20_000)}2`
]

const test = (
  name: string,
  body: (one: Instance, two: Instance, open: Open) => Effect.fn.Return<void, unknown, Scope.Scope>
): Case => ({
  name,
  run: (open) => Effect.flatMap(Effect.all([open, open]), ([one, two]) => Effect.gen(() => body(one, two, open)))
})

export const contract: ReadonlyArray<Case> = [
  test("a new store is empty, and removing from it or clearing it does nothing", function* (one) {
    yield* one.store.remove("key")
    yield* one.store.clear
    same([yield* text(one, "key"), yield* bytes(one, "key")], [undefined, undefined])
    same(yield* Effect.all([one.store.has("key"), one.store.size, one.store.isEmpty]), [false, 0, true])
  }),

  test("what one instance sets, replaces or removes, another reads", function* (one, two) {
    yield* one.store.set("key", "the first value")
    same(yield* text(two, "key"), "the first value")
    yield* one.store.set("key", "second")
    same(yield* text(two, "key"), "second")
    same(yield* Effect.all([two.store.has("key"), two.store.size, two.store.isEmpty]), [true, 1, false])
    yield* one.store.remove("key")
    same([yield* text(two, "key"), yield* two.store.size], [undefined, 0])
  }),

  test("a value outlives the instance that wrote it", function* (one, _, open) {
    yield* Effect.scoped(Effect.flatMap(open, ({ store }) => store.set("key", "kept")))
    same(yield* text(one, "key"), "kept")
  }),

  test("odd, long, path-like and case-differing keys are all distinct", function* (one, two) {
    for (const [index, key] of oddNames.entries()) yield* one.store.set(key, `${index}`)
    for (const [index, key] of oddNames.entries()) same(yield* text(two, key), `${index}`)
    same(yield* two.store.size, oddNames.length)
    yield* two.store.clear
    same([yield* one.store.size, yield* text(one, "a")], [0, undefined])
  }),

  test("text comes back exactly, even when it is empty", function* (one, two) {
    for (const value of ["", " ", "\ufeffmark", "a\r\nb\0", "é🎬", "AAAA", "null"]) {
      yield* one.store.set("key", value)
      same([yield* text(two, "key"), yield* two.store.has("key")], [value, true])
    }
  }),

  test("text with half a surrogate pair is kept or refused, never altered", function* (one, two) {
    const set = yield* Effect.either(one.store.set("key", "half \ud83c"))
    same(yield* text(two, "key"), set._tag === "Right" ? "half \ud83c" : undefined)
  }),

  test("bytes come back exactly: all values, none, and a view of a larger buffer", function* (one, two) {
    const all = Uint8Array.from({ length: 256 }, (_, index) => index)
    for (const value of [all, new Uint8Array(), all.subarray(200, 210)]) {
      yield* one.store.set("key", value)
      same([yield* bytes(two, "key"), yield* two.store.has("key")], [value, true])
    }
  }),

  test("text and bytes are read as each other in UTF-8", function* (one, two) {
    for (const value of ["é🎬", "AAAA"]) {
      yield* one.store.set("key", value)
      same(yield* bytes(two, "key"), new TextEncoder().encode(value))
      yield* one.store.set("key", new TextEncoder().encode(value))
      same(yield* text(two, "key"), value)
    }
  }),

  test("values may be megabytes long", function* (one, two) {
    const long = "é-".repeat(1_000_000)
    const large = new Uint8Array(3_000_000).map((_, index) => index % 251)
    yield* one.store.set("text", long)
    yield* one.store.set("bytes", large)
    const read = yield* bytes(two, "bytes")
    same([(yield* text(two, "text")) === long, read?.length], [true, large.length])
    same(
      read?.findIndex((byte, index) => byte !== large[index]),
      -1
    )
  }),

  test("modify changes a value that exists, and makes none", function* (one, two) {
    same(yield* one.store.modify("text", () => "made"), Option.none())
    same(yield* one.store.modifyUint8Array("bytes", () => Uint8Array.of(1)), Option.none())
    same(yield* two.store.size, 0)
    yield* one.store.set("text", "a")
    yield* one.store.set("bytes", Uint8Array.of(1, 254))
    same(yield* two.store.modify("text", (value) => `${value}b`), Option.some("ab"))
    yield* two.store.modifyUint8Array("bytes", (value) => value.map((byte) => byte + 1))
    same([yield* text(one, "text"), yield* bytes(one, "bytes")], ["ab", Uint8Array.of(2, 255)])
  }),

  test("forSchema stores typed values", function* (one, two) {
    const schema = Schema.Struct({ id: Schema.BigInt })
    yield* one.store.forSchema(schema).set("key", { id: 550n })
    same(Option.getOrThrow(yield* two.store.forSchema(schema).get("key")).id === 550n, true)
  }),

  test("a reader sees one whole value while others write", function* (one, two) {
    const values = ["a".repeat(200_000), "b".repeat(100_000)] as const
    yield* one.store.set("key", values[0])
    const read = Effect.map(text(two, "key"), (seen) =>
      same(
        values.some((value) => value === seen),
        true
      )
    )
    const steps = [one.store.set("key", values[0]), two.store.set("key", values[1]), Effect.repeatN(read, 3)]
    yield* Effect.forEach(steps, Effect.repeatN(5), { concurrency: "unbounded" })
  }),

  test("a lock has one holder, who reads what the one before wrote", function* (one, two, open) {
    const three = yield* open
    let inside = 0
    const count = (instance: Instance) =>
      instance.lock.withLock(
        "count",
        Effect.gen(function* () {
          same(++inside, 1)
          yield* instance.store.set("count", `${Number((yield* text(instance, "count")) ?? 0) + 1}`)
          inside--
        })
      )
    yield* Effect.forEach([one, one, two, two, three, three], (instance) => Effect.repeatN(count(instance), 3), {
      concurrency: "unbounded"
    })
    same(yield* text(one, "count"), "24")
  }),

  test("a lock passes on its effect's result, failure or defect, and is then free", function* (one, two) {
    for (const exit of [Exit.succeed(1), Exit.fail("failure"), Exit.die("defect")]) {
      same(yield* Effect.exit(one.lock.withLock<number, string, never>("name", exit)), exit)
      same(yield* two.lock.withLock("name", Effect.succeed("free")), "free")
    }
  }),

  test("a lock is free once its holder is interrupted", function* (one, two) {
    const holder = yield* hold(one, "name")
    const waiter = yield* Effect.fork(two.lock.withLock("name", Effect.succeed("free")))
    yield* Fiber.interrupt(holder)
    same(yield* Fiber.join(waiter), "free")
  }),

  test("a wait can be interrupted, and then neither runs nor takes the lock", function* (one, two) {
    const holder = yield* hold(one, "name")
    let runs = 0
    const run = Effect.sync(() => ++runs)
    for (const { lock } of [one, two]) same(yield* Effect.timeoutOption(lock.withLock("name", run), 100), Option.none())
    yield* Fiber.interrupt(holder)
    same([yield* one.lock.withLock("name", run), yield* two.lock.withLock("name", run)], [1, 2])
  }),

  test("locks of different names are independent, whatever the names", function* (one, two) {
    for (const [index, name] of oddNames.entries()) yield* hold(index % 2 === 0 ? one : two, name)
    same(yield* one.lock.withLock("another", Effect.succeed("free")), "free")
  }),

  test("locks nest, and a fiber forked from the holder's runtime can write", function* (one, two) {
    const write = Effect.flatMap(Effect.runtime(), (runtime) =>
      Fiber.join(Runtime.runFork(runtime)(one.store.set("inner", "forked")))
    )
    yield* one.lock.withLock(
      "outer",
      Effect.zipRight(one.lock.withLock("inner", write), one.store.set("outer", "after"))
    )
    same([yield* text(two, "inner"), yield* text(two, "outer")], ["forked", "after"])
  }),

  test("a held lock is no entry, blocks no write, and survives clear", function* (one, two) {
    yield* hold(one, "name")
    same([yield* two.store.size, yield* two.store.has("name")], [0, false])
    yield* two.store.set("name", "value")
    yield* two.store.clear
    same(yield* Effect.timeoutOption(two.lock.withLock("name", Effect.void), 100), Option.none())
  }),

  test("watch tells of another instance's set, remove and clear", function* (one, two) {
    const sees = yield* watching(two, "a/Key")
    yield* Effect.zipRight(one.store.set("a/Key", "first"), sees("first"))
    yield* Effect.zipRight(one.store.remove("a/Key"), sees(undefined))
    yield* Effect.zipRight(one.store.set("a/Key", "second"), sees("second"))
    yield* Effect.zipRight(one.store.clear, sees(undefined))
  }),

  test("a watch ends with its scope, and the others go on", function* (one, two) {
    let notices = 0
    const scope = yield* Scope.make()
    yield* Scope.extend(
      two.lock.watch!("key", () => void notices++),
      scope
    )
    const sees = yield* watching(two, "key")
    yield* Scope.close(scope, Exit.void)
    const before = notices
    yield* Effect.zipRight(one.store.set("key", "value"), sees("value"))
    same(notices, before)
  })
]
