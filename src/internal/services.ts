/** Lets a function that a user gave to a Layer use that Layer's services when it later runs in a caller's fiber. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import * as Tracer from "effect/Tracer"

/** Supplies a Layer's services to an effect that runs in a caller's fiber. */
export type Provide<R> = <A, E>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E>

/** Captures the services of the Layer being built. Where a caller has the same service, the caller's wins. */
export const captureServices = <R>(): Effect.Effect<Provide<R>, never, R> =>
  Effect.map(Effect.context<R>(), (context): Provide<R> => {
    const services = Context.omit(Scope.Scope, Tracer.ParentSpan)(context) as Context.Context<R>
    return (effect) =>
      Effect.mapInputContext(effect, (caller: Context.Context<never>) => Context.merge(services, caller))
  })
