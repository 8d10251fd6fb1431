/**
 * Lets a call see each request that its `HttpClient` is about to send, below all wrappers, such as one that follows
 * redirects. The platform's only hook at that depth is its question whether to make a span for the request.
 */
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as Tracer from "effect/Tracer"
import { contextOf, withFiber } from "../../internal/fiber.js"

/** A running fiber has this method, though its type does not say so. */
interface Settable {
  readonly setFiberRef: <A>(ref: FiberRef.FiberRef<A>, value: A) => void
}

/** A tracer whose spans go nowhere. It keeps `context`, by which OpenTelemetry finds the parent of its own spans. */
const silence = (services: Context.Context<DefaultServices.DefaultServices>): typeof services => {
  const [given, native] = [services, DefaultServices.liveServices].map(Context.get(Tracer.Tracer))
  if (given === native) return services
  const silent = Tracer.make({ span: native!.span, context: (run, fiber) => given!.context(run, fiber) })
  return Context.add(services, Tracer.Tracer, silent)
}

/**
 * Runs `sending` so that `observe` hears of each request, and may stop it by throwing. The `HttpClient` exports no span
 * meanwhile, since that would record the whole query, API keys included.
 */
export const observeSends = <A, E>(
  sending: Effect.Effect<A, E>,
  observe: (request: HttpClientRequest) => void
): Effect.Effect<A, E> =>
  Effect.uninterruptibleMask((restore) =>
    withFiber((fiber) => {
      const enabled = fiber.getFiberRef(FiberRef.currentTracerEnabled)
      const question = fiber.getFiberRef(HttpClient.currentTracerDisabledWhen)
      const propagates = fiber.getFiberRef(HttpClient.currentTracerPropagation)
      const services = fiber.getFiberRef(DefaultServices.currentServices)
      const context = contextOf(fiber)
      // One step each way. An `Effect.locally` for each of these would cost far more.
      const settable = fiber as unknown as Settable
      const set: Settable["setFiberRef"] = (ref, value) => {
        if (fiber.getFiberRef(ref) !== value) settable.setFiberRef(ref, value)
      }
      set(FiberRef.currentTracerEnabled, true)
      set(HttpClient.currentTracerDisabledWhen, (request) => (observe(request), true))
      // A wrapper may put its own question in place of ours. The platform then asks for the span's name.
      const nameSpan = (request: HttpClientRequest): string => (observe(request), request.method)
      set(FiberRef.currentContext, Context.add(context, HttpClient.SpanNameGenerator, nameSpan))
      set(HttpClient.currentTracerPropagation, false)
      set(DefaultServices.currentServices, silence(services))
      return Effect.flatMap(Effect.exit(restore(sending)), (exit) => {
        set(FiberRef.currentTracerEnabled, enabled)
        set(HttpClient.currentTracerDisabledWhen, question)
        set(FiberRef.currentContext, context)
        set(HttpClient.currentTracerPropagation, propagates)
        set(DefaultServices.currentServices, services)
        return exit
      })
    })
  )
