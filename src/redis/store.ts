/** The `KeyValueStore` on one Redis hash. Every write is a script that first checks the writer's locks. */
import type { PlatformError } from "@effect/platform/Error"
import * as KeyValueStore from "@effect/platform/KeyValueStore"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { badArgument, markLockLost, systemError } from "../storage/errors.js"
import { makeLocalLocks } from "../storage/localLocks.js"
import type { Connection } from "./connection.js"
import { escape } from "./layout.js"
import type { Fence } from "./leases.js"
import { isText } from "./options.js"

/**
 * Checks the fence, writes and announces, as one step. KEYS: the hash, then the locks. ARGV: the locks' tokens, then
 * the channel, the operation and its arguments. A user who may not publish can still write, hence `pcall`.
 */
const writeScript = `
for i = 2, #KEYS do
  if redis.call('GET', KEYS[i]) ~= ARGV[i - 1] then return KEYS[i] end
end
local channel, operation, field, value, expected = unpack(ARGV, #KEYS)
if operation == 'clear' then redis.call('UNLINK', KEYS[1])
elseif operation == 'remove' then redis.call('HDEL', KEYS[1], field)
elseif expected and redis.call('HGET', KEYS[1], field) ~= expected then return 0
else redis.call('HSET', KEYS[1], field, value) end
redis.pcall('PUBLISH', channel, '')
return 1`

type Write = [operation: "clear" | "remove" | "set", key?: string, ...valueAndExpected: Array<Buffer>]

const modifyTries = 100

const asText = (bytes: Buffer): string => bytes.toString()
const asBytes = (bytes: Buffer): Uint8Array => new Uint8Array(bytes)

const encode = (method: string, value: string | Uint8Array): Effect.Effect<Buffer, PlatformError> =>
  value instanceof Uint8Array
    ? Effect.sync(() => Buffer.from(value))
    : isText(value)
      ? Effect.succeed(Buffer.from(value))
      : Effect.fail(badArgument(method, "a value must be bytes or well-formed text"))

export const makeStore = ({ run }: Connection, fence: Effect.Effect<Fence>): KeyValueStore.KeyValueStore => {
  const inTurn = makeLocalLocks()

  const keyed = <A>(method: string, key: string, effect: Effect.Effect<A, PlatformError>) =>
    typeof key === "string" ? effect : Effect.fail(badArgument(method, "a key must be a string"))

  const read = (method: string, key: string): Effect.Effect<Option.Option<Buffer>, PlatformError> =>
    run(method, (client, layout) => client.hgetBuffer(layout.values, escape(key))).pipe(Effect.map(Option.fromNullable))

  /** False if the value was not the one expected. */
  const write = (method: string, ...[operation, key, ...values]: Write): Effect.Effect<boolean, PlatformError> =>
    Effect.gen(function* () {
      const locks = yield* fence
      const field = escape(key ?? "")
      const reply = yield* run(method, (client, layout) => {
        const keys = [layout.values, ...Array.from(locks.keys(), layout.lock)]
        const channel = key === undefined ? layout.cleared : layout.changed(field)
        return client.eval(writeScript, keys.length, ...keys, ...locks.values(), channel, operation, field, ...values)
      }).pipe(Effect.map(String))
      // Compared as text, since a client with `stringNumbers` gives numbers that way.
      if (reply === "0" || reply === "1") return reply === "1"
      return yield* markLockLost(systemError(method, "PermissionDenied", `the lock ${reply} is no longer held`))
    })

  const modify =
    <A extends string | Uint8Array>(method: string, decode: (bytes: Buffer) => A) =>
    (key: string, change: (value: A) => A): Effect.Effect<Option.Option<A>, PlatformError> => {
      const tries = Effect.gen(function* () {
        for (let tried = 0; tried < modifyTries; tried++) {
          const old = yield* read(method, key)
          if (Option.isNone(old)) return Option.none()
          const value = change(decode(old.value))
          if (yield* write(method, "set", key, yield* encode(method, value), old.value)) return Option.some(value)
        }
        return yield* systemError(method, "Busy", `others changed the value first, ${modifyTries} times`)
      })
      return keyed(method, key, inTurn(key, tries))
    }

  return KeyValueStore.make({
    get: (key) => keyed("get", key, Effect.map(read("get", key), Option.map(asText))),
    getUint8Array: (key) => keyed("getUint8Array", key, Effect.map(read("getUint8Array", key), Option.map(asBytes))),
    has: (key) =>
      keyed(
        "has",
        key,
        run("has", async (client, layout) => Number(await client.hexists(layout.values, escape(key))) === 1)
      ),
    set: (key, value) =>
      keyed(
        "set",
        key,
        Effect.asVoid(Effect.flatMap(encode("set", value), (bytes) => write("set", "set", key, bytes)))
      ),
    remove: (key) => keyed("remove", key, Effect.asVoid(write("remove", "remove", key))),
    modify: modify("modify", asText),
    modifyUint8Array: modify("modifyUint8Array", asBytes),
    clear: Effect.asVoid(write("clear", "clear")),
    size: run("size", async (client, layout) => Number(await client.hlen(layout.values)))
  })
}
