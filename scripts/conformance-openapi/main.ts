// Runs the generator on real documents: npm run conformance:openapi [-- PART...]
import { calls } from "./calls.js"
import { directory, readme } from "./corpus.js"
import { examples } from "./examples.js"
import { bundles, large, peers } from "./large.js"

const parts = new Map(Object.entries({ large, peers, bundles, examples, calls, readme, directory }))
const asked = process.argv.length > 2 ? process.argv.slice(2) : [...parts.keys()]
const unknown = asked.find((name) => !parts.has(name))
if (unknown !== undefined) {
  console.error(`There is no part named ${unknown}. The parts are ${[...parts.keys()].join(", ")}.`)
  process.exit(2)
}
for (const name of asked) await parts.get(name)!()
