import { Agent } from "node:http"
import { headers, type Page } from "../workload.js"
import { type Client, fromPromise } from "./client.js"

/** A peer validates what it receives, and a floor only parses it. */
export interface Entry {
  readonly label: string
  readonly kind: "ours" | "peer" | "floor"
  readonly make: (baseUrl: string) => Promise<Client>
}

// Each process loads only its own library: loading undici, for one, changes the dispatcher under `fetch`.
const ours = () => import("./ours.js")
const stock = () => import("./stock.js")
const zod = () => import("./zod.js")
const fetchClient = () => import("@effect/platform/FetchHttpClient")
const nodeClient = () => import("@effect/platform-node/NodeHttpClient")

/** Every client, by its name on the command line. */
export const clients = {
  ours: {
    label: "effect-networking, NodeTransport",
    kind: "ours",
    make: async (url) => (await ours()).ours(url, (await import("effect-networking/node")).NodeTransport.layer())
  },
  "ours-fetch": {
    label: "effect-networking, FetchHttpClient",
    kind: "ours",
    make: async (url) => (await ours()).ours(url, (await fetchClient()).layer)
  },
  ky: {
    label: "ky + zod",
    kind: "peer",
    make: async (url) => {
      const api = (await import("ky")).default.create({ headers })
      return (await zod()).withZod((count) => api.get(`${url}/movies/${count}`).json())
    }
  },
  got: {
    label: "got + zod",
    kind: "peer",
    make: async (url) => {
      const api = (await import("got")).default.extend({ headers, agent: { http: new Agent({ keepAlive: true }) } })
      return (await zod()).withZod((count) => api.get(`${url}/movies/${count}`).json())
    }
  },
  axios: {
    label: "axios + zod",
    kind: "peer",
    make: async (url) => {
      const api = (await import("axios")).default.create({ headers, httpAgent: new Agent({ keepAlive: true }) })
      return (await zod()).withZod(async (count) => (await api.get(`${url}/movies/${count}`)).data)
    }
  },
  ofetch: {
    label: "ofetch + zod",
    kind: "peer",
    make: async (url) => {
      const api = (await import("ofetch")).ofetch.create({ headers })
      return (await zod()).withZod((count) => api(`${url}/movies/${count}`))
    }
  },
  "effect-fetch": {
    label: "FetchHttpClient + Schema",
    kind: "peer",
    make: async (url) => (await stock()).stock(url, (await fetchClient()).layer)
  },
  "effect-undici": {
    label: "NodeHttpClient.layerUndici + Schema",
    kind: "peer",
    make: async (url) => (await stock()).stock(url, (await nodeClient()).layerUndici)
  },
  "effect-http": {
    label: "NodeHttpClient (node:http) + Schema",
    kind: "peer",
    make: async (url) => {
      const { layerWithoutAgent, makeAgentLayer } = await nodeClient()
      const { provide } = await import("effect/Layer")
      return (await stock()).stock(url, provide(layerWithoutAgent, makeAgentLayer({ keepAlive: true })))
    }
  },
  fetch: {
    label: "fetch, no validation",
    kind: "floor",
    make: async (url) => fromPromise(async (count) => (await fetch(`${url}/movies/${count}`, { headers })).json())
  },
  undici: {
    label: "undici.request, no validation",
    kind: "floor",
    make: async (url) => {
      const { request } = await import("undici")
      return fromPromise(
        async (count) => (await request(`${url}/movies/${count}`, { headers })).body.json() as Promise<Page>
      )
    }
  }
} satisfies Record<string, Entry>

/** A client's name on the command line. */
export type ClientName = keyof typeof clients
/** In the order of the tables. */
export const clientNames = Object.keys(clients) as Array<ClientName>
