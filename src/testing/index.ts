/** A deterministic `HttpClient` for tests, typed by endpoints. */
export * as Stub from "./Stub.js"
/** Deterministic WebSockets for tests, typed by their declarations. */
export * as WebSocketStub from "./WebSocketStub.js"
