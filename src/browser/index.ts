/** A `KeyValueStore` and a `Lock` that the tabs and workers of one origin share. */
export * as BrowserStorage from "./BrowserStorage.js"
