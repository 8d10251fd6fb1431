// Loaded before each README block. It ends the process before a connection can leave the machine.
import { Socket } from "node:net"

const { connect } = Socket.prototype

Socket.prototype.connect = function (...args) {
  // `net.connect` hands over its arguments as one array.
  const [first, second] = args.flat()
  const host = typeof first === "object" ? first.host : second
  if (typeof host === "string" && !/^(localhost|127(\.\d+){3}|::1)$/.test(host)) {
    console.error(`A README block may connect only to loopback, not to ${host}`)
    process.exit(1)
  }
  return connect.apply(this, args)
}
