/** The main entry point: all that runs in every runtime. It has no `node:` import, and what is not used is not bundled. */

/** A client as an `HttpClient` or a `fetch` for existing code, and Effects as Promises. */
export * as Adapter from "./adapter/Adapter.js"
/** How a client authenticates. */
export * as Auth from "./auth/Auth.js"
/** A user's tokens, and their refresh. */
export * as Session from "./auth/Session.js"
/** The stored sessions of many users, for a server. */
export * as SessionPool from "./auth/SessionPool.js"
/** Server-sent events and NDJSON, decoded by Schema. */
export * as EventStream from "./calls/EventStream.js"
/** GraphQL queries, mutations and subscriptions, as endpoints. */
export * as GraphQL from "./calls/GraphQL.js"
/** Sign-in, refresh and client credentials at a standard authorization server. */
export * as OAuth2 from "./calls/OAuth2.js"
/** The items of all pages, as a Stream. */
export * as Paginate from "./calls/Paginate.js"
/** The state of the call for the latest input, as in search-as-you-type. */
export * as Latest from "./calls/Latest.js"
/** Clients: a base URL, auth and middleware, as a service. */
export * as ApiClient from "./client/ApiClient.js"
/** An `HttpClient` straight on `fetch`, for every runtime. */
export * as FetchTransport from "./client/FetchTransport.js"
export { ApiError, type CallError, DecodingError, LoadingError, UnauthorizedError } from "./core/CallError.js"
/** Locks among all who share a store. */
export * as Lock from "./storage/Lock.js"
/** Your own steps in a client's pipeline. */
export * as Middleware from "./core/Middleware.js"
export type { RetryOptions } from "./core/overrides.js"
/** The formats of a request's body. */
export * as Body from "./endpoint/Body.js"
/** The formats of a response's body. */
export * as Decoder from "./endpoint/Decoder.js"
/** Requests, declared once. */
export * as Endpoint from "./endpoint/Endpoint.js"
/** Stops calling a server that keeps failing. */
export * as CircuitBreaker from "./middleware/CircuitBreaker.js"
/** Limits on how many requests run at once, and on how often they start. */
export * as Limit from "./middleware/Limit.js"
/** Middleware that logs requests and responses, with secrets redacted. */
export * as Logging from "./middleware/Logging.js"
/** Middleware that reports durations, retries, refreshes and cache hits. */
export * as Metrics from "./middleware/Metrics.js"
/** Pause, resume, cancel and count the calls of clients. */
export * as Control from "./middleware/Control.js"
/** Cookies, kept for each identity. */
export * as CookieJar from "./middleware/CookieJar.js"
/** Middleware that copies an anti-forgery token from a cookie into a header. */
export * as Xsrf from "./middleware/Xsrf.js"
/** One exchange for equal requests in flight. */
export * as Dedupe from "./middleware/Dedupe.js"
/** A private HTTP cache, in memory or in a store. */
export * as HttpCache from "./middleware/HttpCache.js"
/** WebSockets with typed messages, the client's credentials, and reconnection. */
export * as WebSocketClient from "./calls/WebSocketClient.js"
/** Whether there is a connection, and middleware that waits for one. */
export * as Connectivity from "./middleware/Connectivity.js"
/** Writes that are stored, and sent in order once online. */
export * as Outbox from "./calls/Outbox.js"
