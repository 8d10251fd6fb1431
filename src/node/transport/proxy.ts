/** Decides which proxy, if any, an origin is reached through, by the options or the environment. */
import * as Redacted from "effect/Redacted"
import { BlockList, isIP } from "node:net"
import { within } from "../../internal/options.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { basicOf, nameOf, portOf } from "./address.js"
import { coded } from "./transaction.js"

export interface Proxy {
  /** Without credentials, so that no error can hold them. */
  readonly url: URL
  readonly authorization: string | undefined
}

/** Throws where the origin needs a variable of the environment that cannot be used. */
export type ProxyFor = (origin: URL) => Proxy | undefined

const parseProxy = (input: unknown): Proxy => {
  const text = Redacted.isRedacted(input) ? Redacted.value(input) : input
  const whole = typeof text !== "string" ? "" : text.includes("://") ? text : `http://${text}`
  const url = URL.canParse(whole) ? new URL(whole) : undefined
  // A password with an unescaped slash parses as a host and a path, so a URL with a path is refused.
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

/** The environment is also meant for other programs, so a value that is of no use here fails only what needs it. */
const parseVariable = <A>(name: string, text: string, parse: (text: string) => A): A | Error => {
  try {
    return parse(text)
  } catch (thrown) {
    return coded("ERR_PROXY_INVALID_CONFIG", `the variable ${name} cannot be used: ${describe(thrown)}`)
  }
}

export const resolveProxy = (
  { noProxy, proxy }: { readonly proxy?: unknown; readonly noProxy?: ReadonlyArray<string> | undefined },
  environment: NodeJS.ProcessEnv
): ProxyFor => {
  if (noProxy !== undefined && !(Array.isArray(noProxy) && noProxy.every((entry) => typeof entry === "string"))) {
    throw new Invalid("must be a list of hosts", ["noProxy"])
  }
  if (proxy === false) return () => undefined
  const variable = (upper: string): { readonly name: string; readonly text: string } | undefined => {
    const name = [upper.toLowerCase(), upper].find((spelling) => environment[spelling]?.trim())
    return name === undefined || proxy !== undefined ? undefined : { name, text: environment[name]!.trim() }
  }
  const proxyIn = (upper: string): Proxy | Error | undefined => {
    const found = variable(upper)
    return found && parseVariable(found.name, found.text, parseProxy)
  }
  const given = proxy === undefined ? undefined : within("proxy", () => parseProxy(proxy))
  const plain = given ?? proxyIn("HTTP_PROXY")
  const secure = given ?? proxyIn("HTTPS_PROXY")
  if (plain === undefined && secure === undefined) return () => undefined
  const listed = variable("NO_PROXY")
  const exemptions =
    within("noProxy", () => noProxy?.map(parseExemption)) ??
    listed?.text.match(/[^\s,]+/g)?.map((entry) => parseVariable(listed.name, entry, parseExemption)) ??
    []
  const badRange = exemptions.find((entry) => entry instanceof Error)
  return (origin) => {
    const chosen = origin.protocol === "https:" ? secure : plain
    if (chosen === undefined || exemptions.some((entry) => !(entry instanceof Error) && entry(origin))) return undefined
    if (chosen instanceof Error) throw chosen
    // Only a range can be unreadable, and it may have been meant to cover this address.
    if (badRange !== undefined && isIP(nameOf(origin)) !== 0) throw badRange
    return chosen
  }
}
