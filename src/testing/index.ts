/** The entry point `effect-networking/testing`, with transports for tests. */

/** Records exchanges to a HAR file, and replays one as an `HttpClient`. */
export * as Cassette from "./Cassette.js"
/** Seeded faults over any `HttpClient`. */
export * as Chaos from "./Chaos.js"
/** A deterministic `HttpClient` for tests, typed by endpoints. */
export * as Stub from "./Stub.js"
/** Deterministic WebSockets for tests, typed by their declarations. */
export * as WebSocketStub from "./WebSocketStub.js"
