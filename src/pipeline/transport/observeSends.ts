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
  sending.pipe(
    Effect.locally(HttpClient.currentTracerDisabledWhen, (request) => (observe(request), true)),
    Effect.locally(FiberRef.currentTracerEnabled, true),
    // A wrapper may put its own question in place of ours. The platform then asks for the span's name.
    Effect.provideService(HttpClient.SpanNameGenerator, (request) => (observe(request), request.method)),
    Effect.locally(HttpClient.currentTracerPropagation, false),
    Effect.locallyWith(DefaultServices.currentServices, silence)
  )
