/** A rate limit that many processes share. */
export * as RedisLimit from "./RedisLimit.js"
/** A `KeyValueStore` and a `Lock` in Redis, for processes on many machines. */
export * as RedisStorage from "./RedisStorage.js"
