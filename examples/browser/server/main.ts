import { Config, Console, Effect } from "effect"
import { start } from "./start.js"

const Port = Config.integer("PORT").pipe(
  Config.validate({ message: "must be from 0 to 65534", validation: (port) => port >= 0 && port < 65535 }),
  Config.withDefault(4310)
)

await Effect.flatMap(Port, start).pipe(
  Effect.tap(({ appUrl, apiUrl }) => Console.log(`Open ${appUrl}\nIts API is at ${apiUrl}. Ctrl+C stops both.`)),
  Effect.zipRight(Effect.never),
  Effect.scoped,
  Effect.catchAll((error) => {
    process.exitCode = 1
    return Console.error(`Could not start: ${error.message}\nSet PORT to a free port, or to 0 for any.`)
  }),
  Effect.runPromise
)
