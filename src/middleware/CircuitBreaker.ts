/**
 * Middleware that stops calling a server that keeps failing. This file judges each try and picks its circuit, and
 * circuitBreaker/circuit.ts moves a circuit between closed, open and half-open.
 */
import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { constVoid } from "effect/Function"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import { type Failure, LoadingError } from "../core/errors.js"
import * as Middleware from "../core/Middleware.js"
import type { Request } from "../core/request.js"
import type { Response } from "../core/response.js"
import { selfContained } from "../core/selfContained.js"
import { type Faults, isTransient, isTransientStatus } from "../core/transient.js"
import { clockOf } from "../internal/fiber.js"
import { atLeastOne, checkOptions, checkStatuses, demand, millis, oneOf, within } from "../internal/options.js"
import { watchExit } from "../internal/watchExit.js"
import { originOf } from "../protocol/url.js"
import { Circuit, type CircuitSettings, type Verdict } from "./circuitBreaker/circuit.js"

/** The options of `CircuitBreaker.make`. */
export interface Options {
  /** How many tries must fail in a row to open the circuit. Default: 5. */
  readonly failures?: number | undefined
  /** How long it stays open before it lets probes through. Default: 30 s. */
  readonly cooldown?: Duration.DurationInput | undefined
  /** How many tries it lets through when half-open. All must succeed to close it. Default: 1. */
  readonly probes?: number | undefined
  /** The statuses that count as a failure, unless the endpoint takes them for a success. Default: all from 500. */
  readonly statuses?: ReadonlyArray<number> | undefined
  /** On each trusted origin, one circuit for the whole client, or one for each path template. Default: `"client"`. */
  readonly per?: "client" | "endpoint" | undefined
}

interface Settings extends CircuitSettings, Pick<Options, "statuses" | "per"> {}

const check = ({ cooldown = 30_000, failures = 5, per = "client", probes = 1, statuses }: Options): Settings => {
  oneOf("per", per, ["client", "endpoint"])
  demand(millis("cooldown", cooldown) !== Infinity, "cooldown", "must be finite")
  return {
    failures: atLeastOne("failures", failures),
    cooldown: millis("cooldown", cooldown),
    probes: atLeastOne("probes", probes),
    statuses: statuses === undefined ? undefined : checkStatuses("statuses", statuses),
    per
  }
}

/** The failures that are the fault of the server, or of the way to it. */
const outages: Faults = { reasons: ["Transport", "Timeout", "Tls", "Protocol"], statuses: [] }

const judge = ({ statuses }: Settings, request: Request, exit: Exit.Exit<Response, Failure>): Verdict => {
  if (exit._tag === "Success") {
    const { status } = exit.value
    const listed = statuses === undefined ? isTransientStatus(status, outages) : statuses.includes(status)
    return listed && !request.call.isSuccess(status) ? "failing" : "healthy"
  }
  const error = Option.getOrUndefined(Cause.failureOption(exit.cause))
  return error !== undefined && isTransient(error, outages) ? "failing" : "unknown"
}

const gaugeValues = { closed: 0, halfOpen: 1, open: 2 }

const reportingCircuit = (settings: Settings, labels: Readonly<Record<string, string | undefined>>): Circuit => {
  let gauge = Metric.gauge("http_client_circuit_state")
  for (const [name, value] of Object.entries(labels)) if (value !== undefined) gauge = Metric.tagged(gauge, name, value)
  return new Circuit(settings, (state) => gauge.unsafeUpdate(gaugeValues[state], []))
}

/**
 * Endpoints can be made at run time, and a pattern takes any number of origins. Past this many circuits, the client's
 * own origin has one for its other templates, and the remaining origins share another.
 */
const maxCircuits = 1000

const refusal = (request: Request, left: number): LoadingError =>
  new LoadingError({
    reason: "CircuitOpen",
    request,
    detail: `the server keeps failing, so nothing is sent ${left > 0 ? `for another ${left} ms` : "until a probe succeeds"}`
  })

/**
 * Stops calling a server that keeps failing: calls fail at once with `CircuitOpen`, until a probe succeeds. Its state
 * is in the gauge `http_client_circuit_state`: 0 closed, 1 half-open, 2 open.
 *
 * @example
 * ```ts
 * import { ApiClient, CircuitBreaker } from "effect-networking"
 *
 * class Movies extends ApiClient.Tag("Movies")<Movies>() {}
 *
 * // After 3 failed tries in a row, nothing is sent for 10 seconds.
 * const MoviesLive = Movies.layer({
 *   baseUrl: "https://api.example.com",
 *   middleware: [CircuitBreaker.make({ failures: 3, cooldown: "10 seconds" })]
 * })
 * ```
 */
export const make = (options: Options = {}): Middleware.Middleware =>
  Middleware.scoped((client) =>
    Effect.gen(function* () {
      const settings = yield* checkOptions(() => within("CircuitBreaker", () => check(options)))
      const circuits = new Map<string, Circuit>()
      /** `origin` is absent for the client's own. */
      const circuitFor = (origin?: string, template?: string, isShared: boolean = false): Circuit => {
        const key = template === undefined ? (origin ?? "") : `${origin ?? ""} ${template}`
        let circuit = circuits.get(key)
        if (circuit !== undefined) return circuit
        if (circuits.size >= maxCircuits && !isShared) return circuitFor(origin && "_OTHER", undefined, true)
        circuits.set(
          key,
          (circuit = reportingCircuit(settings, { client: client.name, url_template: template, origin }))
        )
        return circuit
      }
      if (settings.per === "client") circuitFor()
      // The gauge outlives the client, so it is set back to closed, or it would report an open circuit for ever.
      yield* Effect.addFinalizer(() => Effect.sync(() => circuits.forEach((circuit) => circuit.reset())))

      const guard: Middleware.Handler = (request, next) =>
        watchExit<Response, Failure>((fiber) => {
          const clock = clockOf(fiber)
          const origin = originOf(request.url)
          const circuit = circuitFor(
            origin === client.origin ? undefined : origin,
            settings.per === "endpoint" ? request.call.endpoint.path : undefined
          )
          const send = next(request)
          const phase = circuit.admit(clock.unsafeCurrentTimeMillis())
          if (typeof phase === "number") return [Effect.fail(refusal(request, phase)), constVoid]
          return [
            send,
            (exit) => circuit.settle(phase, judge(settings, request, exit), clock.unsafeCurrentTimeMillis())
          ]
        })
      return {
        attempt: selfContained((request, next) =>
          request.call.trusts(request.url) ? guard(request, next) : next(request)
        )
      }
    })
  )
