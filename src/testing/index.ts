/** A deterministic `HttpClient` for tests, typed by endpoints. */
export * as Stub from "./Stub.js"
