import { Effect, Logger } from "effect"

/** Runs an effect, and gives its exit with what it logged. */
export const withLogs = (effect) =>
  Effect.suspend(() => {
    const entries = []
    const logger = Logger.make(({ annotations, logLevel, message }) => {
      entries.push({ text: String(message), level: logLevel.label, fields: Object.fromEntries(annotations) })
    })
    return Effect.exit(effect).pipe(
      Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
      Effect.map((exit) => ({ exit, entries, texts: entries.map(({ text }) => text) }))
    )
  })

/** Runs an effect, and gives what Effect's own loggers wrote to the console. */
export const consoleOutput = (effect) =>
  Effect.consoleWith((console) => {
    const lines = []
    const unsafe = { ...console.unsafe, log: (...parts) => lines.push(parts.join(" ")), group() {}, groupEnd() {} }
    return Effect.map(Effect.withConsole(effect, { ...console, unsafe }), () => lines.join("\n"))
  })
