/** Reads from a URL what a socket needs: the host, the port and any credentials. */
import { unescape } from "node:querystring"

/** A URL's host as sockets want it, with no brackets around an IPv6 address. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, "")

/** The same, without the final dot that spells one name in a second way. */
export const nameOf = (url: URL): string => hostOf(url).replace(/\.$/, "")

export const portOf = (url: URL): number => Number(url.port || (url.protocol === "https:" ? 443 : 80))

/** The Basic credentials in a URL, if it has any. */
export const basicOf = ({ password, username }: URL): string | undefined =>
  username === "" && password === ""
    ? undefined
    : `Basic ${Buffer.from(unescape(`${username}:${password}`)).toString("base64")}`
