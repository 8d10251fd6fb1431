/** How a client asks `BrowserTransport` for the progress of an upload. */

/** What a client adds to the `RequestInit` of an upload in a browser. `fetch` ignores it; `BrowserTransport` reads it. */
export interface UploadInit extends RequestInit {
  upload?: {
    readonly onProgress: (bytes: number) => void
    /** Past this many bytes, the client would not read the response anyway. */
    readonly maxResponseBytes: number
  }
}
