// In a guest, this stands in for support/server.ts and support/process.ts. A test's handler runs here, and its
// `response` passes each step on to the host's real one.
import { Effect } from "effect"
import { link } from "./link.js"

export { drop, garble, hang, json, reply, script } from "../../support/server.js"

const servers = new Map()
const responses = new Map()

class RemoteResponse {
  destroyed = false
  private onDrain = () => {}
  readonly socket = { end: (text) => host("endSocket", this.id, text) }

  constructor(private readonly id: number) {}

  private pass(method, ...args) {
    return (void host("respond", this.id, method, ...args), this)
  }
  set statusCode(status) {
    void host("status", this.id, status)
  }
  setHeader = (...args) => this.pass("setHeader", ...args)
  writeHead = (...args) => this.pass("writeHead", ...args)
  end = (...args) => this.pass("end", ...args)
  destroy = () => this.pass("destroy")

  /** Always asks the handler to wait for "drain", which comes once the socket has taken the chunk. */
  write(chunk, written) {
    void host("write", this.id, chunk).then(() => (written?.(), this.onDrain()))
    return false
  }
  on(event, listener) {
    if (event !== "drain") throw new Error(`A remote response has no ${event} event`)
    return ((this.onDrain = listener), this)
  }
}

const update = (id, counts) => {
  const server = servers.get(id)
  Object.assign(server.counts, counts)
  server.waiters.forEach((check) => check())
}

let host

/** Connects to the host, which may then call `methods`. */
export const connect = (url: string, methods) => {
  const socket = new WebSocket(url.replace("http", "ws"))
  host = link(socket, {
    ...methods,
    counts: update,
    upload: (id) => void servers.get(id).onUpload(),
    closed: (answer) => void ((responses.get(answer).destroyed = true), responses.delete(answer)),
    request: (id, received, answer, counts) => {
      const { handler, requests } = servers.get(id)
      // The host's own count includes a browser's preflights.
      const request = { ...received, index: requests.length }
      requests.push(request)
      responses.set(answer, new RemoteResponse(answer))
      handler(request, responses.get(answer))
      update(id, counts)
    }
  })
}

export const freePort = Effect.promise(() => host("freePort"))

export const serve = (handler, { onUpload, port, tls } = {}) =>
  Effect.gen(function* () {
    const id = servers.size
    const state = { handler, onUpload, requests: [], counts: {}, waiters: new Set() }
    servers.set(id, state)
    const address = yield* Effect.acquireRelease(
      Effect.promise(() => host("serve", id, { port, tls: tls && true, watchUploads: onUpload && true })),
      () => Effect.promise(() => host("close", id))
    )
    const until = (holds) =>
      Effect.async((resume) => {
        const check = () => void (holds() && state.waiters.delete(check) && resume(Effect.void))
        state.waiters.add(check)
        check()
      })
    return { ...address, requests: state.requests, counts: state.counts, until, reset: () => void host("reset", id) }
  })

export const serveDirectly = serve
