import { readFileSync } from "node:fs"
import { Agent } from "node:http"
import { headers, query, type Work } from "../workload.js"
import type { Client } from "./client.js"

/** Every client validates what it receives. */
export interface Entry {
  readonly label: string
  /** Whether it also takes part over HTTP/2, where its URL starts with `https:`. */
  readonly http2?: boolean
  readonly make: (baseUrl: string) => Promise<Client>
}

// Each process loads only its own library: loading undici, for one, changes the dispatcher under `fetch`.
const ours = () => import("./ours.js")
const stock = () => import("./stock.js")
const zod = () => import("./zod.js")
const fetchClient = () => import("@effect/platform/FetchHttpClient")
const nodeClient = () => import("@effect/platform-node/NodeHttpClient")

const authorityOf = (url: string): string | undefined =>
  url.startsWith("https:") ? readFileSync(new URL("../cert.pem", import.meta.url), "utf8") : undefined

const nodeTransport = async (url: string) =>
  (await import("effect-networking/node")).NodeTransport.layer({ tls: { ca: authorityOf(url) } })

/** With one connection and no `pipelining`, undici would send one request at a time. */
const http2Agent = async (url: string) => {
  const ca = authorityOf(url)
  if (ca === undefined) return undefined
  return new (await import("undici")).Agent({ allowH2: true, connections: 1, pipelining: 100, connect: { ca } })
}

const methodOf = ({ body }: Work) => (body === undefined ? "GET" : "POST")
const jsonHeaders = { ...headers, "content-type": "application/json" }

const all = {
  ours: {
    label: "effect-networking, NodeTransport",
    http2: true,
    make: async (url) => (await ours()).ours(url, await nodeTransport(url))
  },
  "ours-traced": {
    label: "the same, with a tracer",
    make: async (url) => (await ours()).ours(url, await nodeTransport(url), [], (await ours()).OwnTracer)
  },
  "ours-middleware": {
    label: "the same, with four middleware",
    make: async (url) => (await ours()).ours(url, await nodeTransport(url), (await ours()).fourMiddleware())
  },
  "ours-fetch": {
    label: "effect-networking, FetchTransport",
    make: async (url) => (await ours()).ours(url, (await import("effect-networking")).FetchTransport.layer())
  },
  "ours-stock": {
    label: "effect-networking, FetchHttpClient",
    make: async (url) => (await ours()).ours(url, (await fetchClient()).layer)
  },
  "ours-adapter": {
    label: "Adapter.fetch on NodeTransport + zod",
    make: async (url) => {
      const fetch = await (await ours()).adapted(url, await nodeTransport(url))
      return (await zod()).withZod(async ({ body, path }) => {
        const init = body && {
          method: "POST",
          headers: { "content-type": "application/json" },
          body: JSON.stringify(body)
        }
        return (await fetch(`${path}?${new URLSearchParams(Object(query))}`, init)).json()
      })
    }
  },
  undici: {
    label: "undici.request + zod",
    http2: true,
    make: async (url) => {
      const undici = await import("undici")
      const dispatcher = (await http2Agent(url)) ?? new undici.Agent()
      return (await zod()).withZod(async ({ body, path }) => {
        const rest = body ? { method: "POST", headers: jsonHeaders, body: JSON.stringify(body) } : { headers }
        return (await undici.request(url + path, { dispatcher, query, ...rest })).body.json()
      })
    }
  },
  axios: {
    label: "axios + zod",
    make: async (url) => {
      const api = (await import("axios")).default.create({ headers, httpAgent: new Agent({ keepAlive: true }) })
      return (await zod()).withZod(
        async (work) =>
          (await api(url + work.path, { method: methodOf(work), params: query, data: work.body as unknown })).data
      )
    }
  },
  ofetch: {
    label: "ofetch + zod",
    http2: true,
    make: async (url) => {
      const dispatcher = await http2Agent(url)
      const api = (await import("ofetch")).ofetch.create({ headers, ...(dispatcher && { dispatcher }) })
      return (await zod()).withZod((work) => api(url + work.path, { method: methodOf(work), query, body: work.body }))
    }
  },
  ky: {
    label: "ky + zod",
    make: async (url) => {
      const api = (await import("ky")).default.create({ headers })
      return (await zod()).withZod((work) =>
        api(url + work.path, { method: methodOf(work), searchParams: query, json: work.body }).json()
      )
    }
  },
  got: {
    label: "got + zod",
    make: async (url) => {
      const api = (await import("got")).default.extend({ headers, agent: { http: new Agent({ keepAlive: true }) } })
      return (await zod()).withZod((work) =>
        api(url + work.path, { method: methodOf(work), searchParams: query, json: work.body }).json()
      )
    }
  },
  "effect-fetch": {
    label: "FetchHttpClient + Schema",
    make: async (url) => (await stock()).stock(url, (await fetchClient()).layer)
  },
  "effect-undici": {
    label: "NodeHttpClient.layerUndici + Schema",
    make: async (url) => (await stock()).stock(url, (await nodeClient()).layerUndici)
  }
} satisfies Record<string, Entry>

/** A client's name on the command line. */
export type ClientName = keyof typeof all
/** Every client, by that name. */
export const clients: Record<ClientName, Entry> = all
/** In the order of the tables. */
export const clientNames = Object.keys(clients) as Array<ClientName>
