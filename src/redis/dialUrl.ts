/** Opens a connection to the server that the `url` option names. */
import * as Redacted from "effect/Redacted"
import { Redis } from "ioredis"
import { isIP } from "node:net"
import type { Dial } from "./dial.js"
import { layoutOf } from "./layout.js"
import type { Server } from "./options.js"

/** A client serves one socket: ioredis's own reconnecting would queue commands, and resend those under way. */
const makeClient = ({ host, port, tls }: Server): Redis =>
  new Redis({
    host,
    port,
    ...(tls && { tls: isIP(host) === 0 ? { servername: host } : {} }),
    family: 0,
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    enableReadyCheck: false,
    disableClientInfo: true,
    connectTimeout: 0,
    disconnectTimeout: 0,
    keepAlive: 30_000
  })

/** Left to ioredis, a refused `SELECT` would leave the connection working in database 0. */
const connectAndLogIn = async (client: Redis, { database, password, username }: Server): Promise<void> => {
  await client.connect()
  const secret = Redacted.value(password)
  if (username !== "") await client.auth(username, secret)
  else if (secret !== "") await client.auth(secret)
  if (database !== 0) await client.select(database)
}

export const dialUrl =
  (server: Server, prefix: string): Dial =>
  async ({ lose, onEnd, onMessage }) => {
    const client = makeClient(server)
    const layout = layoutOf(prefix)
    onEnd(() => client.disconnect())
    client.on("error", lose)
    client.on("end", () => lose("the connection was lost"))
    if (onMessage !== undefined) client.on("message", (channel) => onMessage(channel, layout))
    await connectAndLogIn(client, server)
    return { client, layout }
  }
