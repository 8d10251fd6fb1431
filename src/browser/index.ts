/** The entry point `effect-networking/browser`. */

/** A `KeyValueStore` and a `Lock` that the tabs and workers of one origin share. */
export * as BrowserStorage from "./BrowserStorage.js"
/** An `HttpClient` on `fetch` that also reports the progress of uploads. */
export * as BrowserTransport from "./BrowserTransport.js"
/** `Connectivity` from the browser's online and offline events. */
export * as BrowserConnectivity from "./BrowserConnectivity.js"
