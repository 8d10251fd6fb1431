/** Tells which kind of runtime the package is in. */

/** True in pages, their workers and React Native, where CORS applies or `fetch` hides redirects. */
export const inBrowser = (): boolean =>
  "document" in globalThis ||
  ("importScripts" in globalThis && !("Deno" in globalThis)) ||
  globalThis.navigator?.product === "ReactNative"
