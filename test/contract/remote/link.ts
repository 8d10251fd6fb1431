// Calls in both directions over one WebSocket, between the host (Node, under vitest) and a guest (another runtime).

const replacer = function (key, value) {
  return this[key] instanceof Uint8Array ? { base64: Buffer.from(this[key]).toString("base64") } : value
}
const reviver = (_, value) => (typeof value?.base64 === "string" ? Buffer.from(value.base64, "base64") : value)

/** Lets the other side call `methods`, and gives a function that calls one of its own. Calls start in order. */
export const link = (socket: WebSocket, methods: Record<string, (...args: Array<never>) => unknown>) => {
  const waiting = new Map<number, { resolve: (value: unknown) => void; reject: (error: Error) => void }>()
  const send = (message) => socket.send(JSON.stringify(message, replacer))
  let calls = 0
  let closed: Error | undefined
  socket.addEventListener("message", async ({ data }) => {
    const { args, error, id, method, value } = JSON.parse(data, reviver)
    if (method === undefined) {
      if (error === undefined) waiting.get(id)!.resolve(value)
      else waiting.get(id)!.reject(new Error(error))
      return waiting.delete(id)
    }
    try {
      send({ id, value: await methods[method]!(...args) })
    } catch (thrown) {
      send({ id, error: String(thrown) })
    }
  })
  socket.addEventListener("close", () => {
    closed = new Error("The other side has gone")
    waiting.forEach(({ reject }) => reject(closed!))
  })
  return (method: string, ...args: Array<unknown>) =>
    new Promise<never>((resolve, reject) => {
      if (closed) throw closed
      waiting.set(++calls, { resolve, reject })
      send({ id: calls, method, args })
    })
}
