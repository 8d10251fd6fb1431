import { contract } from "./suite.js"
import { transports } from "./transports.js"

for (const [name, transport] of transports) contract(name, transport)
