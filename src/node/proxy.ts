import * as Redacted from "effect/Redacted"
import { BlockList, isIP } from "node:net"
import { within } from "../core/options.js"
import { Invalid } from "../protocol/invalid.js"
import { basicOf, nameOf, portOf } from "./address.js"

export interface Proxy {
  /** Without credentials, so that no error can hold them. */
  readonly url: URL
  readonly authorization: string | undefined
}

export type ProxyFor = (origin: URL) => Proxy | undefined

const parseProxy = (input: unknown): Proxy => {
  const text = Redacted.isRedacted(input) ? Redacted.value(input) : input
  const whole = typeof text !== "string" ? "" : text.includes("://") ? text : `http://${text}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  // A path is what becomes of a password with a bare slash, whose start would be taken for the host.
  if (url === undefined || !/^https?:$/.test(url.protocol) || url.pathname + url.search + url.hash !== "/") {
    throw new Invalid("must be an http or https URL with no path, and with its password percent-encoded")
  }
  return { url: new URL(url.origin), authorization: basicOf(url) }
}

const family = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4")

const parseExemption = (entry: string): ((origin: URL) => boolean) => {
  if (entry === "*") return () => true
  const [, host = entry, port] = /^\[(.+)\](?::(\d+))?$/.exec(entry) ?? /^([^:]+):(\d+)$/.exec(entry) ?? []
  const onPort = (origin: URL): boolean => port === undefined || Number(port) === portOf(origin)
  const [address = "", bits] = host.split("/")
  if (isIP(address) === 0) {
    const domain = host.toLowerCase().replace(/^\*?\.|\.$/g, "")
    return (origin) => onPort(origin) && isIP(nameOf(origin)) === 0 && `.${nameOf(origin)}`.endsWith(`.${domain}`)
  }
  const width = isIP(address) === 6 ? 128 : 32
  if (bits !== undefined && !(/^\d+$/.test(bits) && Number(bits) <= width)) {
    throw new Invalid(`"${entry}" is not a CIDR range`)
  }
  const range = new BlockList()
  range.addSubnet(address, Number(bits ?? width), family(address))
  return (origin) => onPort(origin) && range.check(nameOf(origin), family(nameOf(origin)))
}

export const resolveProxy = (
  { noProxy, proxy }: { readonly proxy?: unknown; readonly noProxy?: ReadonlyArray<string> | undefined },
  environment: NodeJS.ProcessEnv
): ProxyFor => {
  if (noProxy !== undefined && !(Array.isArray(noProxy) && noProxy.every((entry) => typeof entry === "string"))) {
    throw new Invalid("must be a list of hosts", ["noProxy"])
  }
  if (proxy === false) return () => undefined
  const variable = <A>(upper: string, parse: (text: string) => A): A | undefined => {
    const name = [upper.toLowerCase(), upper].find((spelling) => environment[spelling]?.trim())
    return name === undefined || proxy !== undefined ? undefined : within(name, () => parse(environment[name]!.trim()))
  }
  const given = proxy === undefined ? undefined : within("proxy", () => parseProxy(proxy))
  const plain = given ?? variable("HTTP_PROXY", parseProxy)
  const secure = given ?? variable("HTTPS_PROXY", parseProxy)
  if (plain === undefined && secure === undefined) return () => undefined
  const exemptions =
    within("noProxy", () => noProxy?.map(parseExemption)) ??
    variable("NO_PROXY", (text) => text.match(/[^\s,]+/g)?.map(parseExemption)) ??
    []
  return (origin) =>
    exemptions.some((exempts) => exempts(origin)) ? undefined : origin.protocol === "https:" ? secure : plain
}
