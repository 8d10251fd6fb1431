// Run by `npm run build`, after the compiler.
import { fileURLToPath } from "node:url"
import { mergeModules } from "./mergeModules.js"

await mergeModules(fileURLToPath(new URL("..", import.meta.url)))
