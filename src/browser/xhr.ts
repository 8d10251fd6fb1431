/** Sends an upload with `XMLHttpRequest`, which can report its progress, and gives the reply as a fetch `Response`. */
import { Oversized } from "../pipeline/transport/collector.js"
import type { UploadInit } from "../pipeline/transport/uploadInit.js"

const toResponse = (xhr: XMLHttpRequest, url: string): Response => {
  const headers = xhr
    .getAllResponseHeaders()
    .split("\r\n")
    .filter((line) => line !== "")
    .map((line): [string, string] => [line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 1)])
  const body = [204, 205, 304].includes(xhr.status) ? null : (xhr.response as Blob)
  return Object.defineProperties(new Response(body, { status: xhr.status, headers }), {
    url: { value: xhr.responseURL },
    redirected: { value: xhr.responseURL !== url }
  })
}

/** As much of `fetch` as an upload needs. */
export const sendWithProgress = (
  url: string,
  init: UploadInit,
  upload: NonNullable<UploadInit["upload"]>
): Promise<Response> =>
  new Promise((resolve, reject) => {
    init.signal?.throwIfAborted()
    const xhr = new XMLHttpRequest()
    const stop = (reason: unknown): void => (reject(reason), xhr.abort())
    xhr.open(init.method ?? "POST", url)
    xhr.responseType = "blob"
    xhr.withCredentials = init.credentials === "include"
    new Headers(init.headers).forEach((value, name) => xhr.setRequestHeader(name, value))
    xhr.upload.onprogress = ({ loaded }) => upload.onProgress(loaded)
    xhr.onprogress = ({ loaded }) =>
      void (loaded > upload.maxResponseBytes && stop(new Oversized(upload.maxResponseBytes)))
    xhr.onerror = () => reject(new TypeError("the upload failed"))
    xhr.onload = () => {
      try {
        resolve(toResponse(xhr, url))
      } catch (thrown) {
        reject(thrown)
      }
    }
    init.signal?.addEventListener("abort", () => stop(init.signal?.reason), { once: true })
    xhr.send(init.body as XMLHttpRequestBodyInit)
  })
