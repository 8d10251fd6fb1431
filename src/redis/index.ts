/**
 * The entry point `effect-networking/redis`. Both modules reach Redis through connection.ts, with the options of
 * options.ts and the key names of layout.ts.
 */

/** A rate limit that many processes share. */
export * as RedisLimit from "./RedisLimit.js"
/** A `KeyValueStore` and a `Lock` in Redis, for processes on many machines. */
export * as RedisStorage from "./RedisStorage.js"
