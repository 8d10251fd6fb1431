/** The cache mode that `HttpCache.withMode` sets for the calls of a fiber. */
import { type FiberLocal, makeFiberLocal } from "../../internal/fiber.js"

/**
 * How a read uses the cache, as in `fetch`:
 * - `default` follows the response's headers;
 * - `no-store` neither reads nor stores;
 * - `reload` asks the server, and stores the answer;
 * - `no-cache` has the server confirm what is stored, unless that is fresh and `immutable`;
 * - `force-cache` takes what is stored, however old, and otherwise asks the server;
 * - `only-if-cached` takes what is stored, however old, and otherwise fails with `Offline`.
 */
export type Mode = "default" | "no-store" | "reload" | "no-cache" | "force-cache" | "only-if-cached"

export const modes: ReadonlyArray<Mode> = ["default", "no-store", "reload", "no-cache", "force-cache", "only-if-cached"]

export const currentMode: FiberLocal<Mode> = /* @__PURE__ */ makeFiberLocal<Mode>("default")
