import { connections } from "./connections.js"
import { redirects } from "./redirects.js"
import { requests } from "./requests.js"
import { responses } from "./responses.js"
import { secrets } from "./secrets.js"
import { streams } from "./streams.js"
import { uploads } from "./uploads.js"

/** The whole contract. Each topic declares its tests with the function that it is given. */
export const topics = { requests, responses, redirects, connections, secrets, streams, uploads }
