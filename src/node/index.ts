/** The entry point `effect-networking/node`, for what needs Node's sockets or files. */

/** An `HttpClient` for Node: pooled connections, HTTP/2, compression, proxies, pinning and timings. */
export * as NodeTransport from "./NodeTransport.js"
/** A `KeyValueStore` in private files, with a `Lock` across processes. */
export * as NodeStorage from "./NodeStorage.js"
/** Downloads to a file that resume, and that never leave it half written. */
export * as Download from "./Download.js"
/** WebSockets for Node, with headers and the handshake's status. */
export * as NodeWebSocket from "./NodeWebSocket.js"
/** A file on disk as the body of an upload. */
export * as NodeFile from "./NodeFile.js"
