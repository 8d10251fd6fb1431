/** An `HttpClient` for Node: pooled connections, HTTP/2, compression, proxies, pinning and timings. */
export * as NodeTransport from "./NodeTransport.js"
/** A `KeyValueStore` in private files, with a `Lock` across processes. */
export * as NodeStorage from "./NodeStorage.js"
