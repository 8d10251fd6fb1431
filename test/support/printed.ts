import { Cause, Effect, Tracer } from "effect"
import { inspect } from "node:util"

/** Every way in which a value may end up in a log, as one text. */
export const printedForms = (value) =>
  [
    String(value),
    JSON.stringify(value, (_, item) => (typeof item === "bigint" ? String(item) : item)),
    inspect(value, { depth: 20 }),
    inspect(value, { depth: 20, showHidden: true }),
    value?.stack,
    Cause.pretty(Cause.fail(value), { renderErrorCause: true }),
    JSON.stringify(Cause.fail(value), (_, item) => (typeof item === "bigint" ? String(item) : item))
  ].join("\n")

/** Runs an effect, and gives its exit with the spans that it made. */
export const withSpans = (effect) =>
  Effect.tracerWith((tracer) => {
    const spans = []
    const recording = Tracer.make({
      span: (...args) => spans[spans.push(tracer.span(...args)) - 1],
      context: (run) => run()
    })
    return Effect.map(Effect.withTracer(Effect.exit(effect), recording), (exit) => ({ exit, spans }))
  })
