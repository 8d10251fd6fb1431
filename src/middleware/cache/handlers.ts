/**
 * The cache middleware. A read is answered from the store, by the server, or from the store while it is refreshed in
 * the background. Any other method goes to writes.ts.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { LoadingError } from "../../core/errors.js"
import type { Client, Handler, Handlers } from "../../core/Middleware.js"
import type { Next, Request } from "../../core/request.js"
import { isTransient, unavailable } from "../../core/transient.js"
import { ownerOf } from "../../internal/digest.js"
import { onEnd } from "../../internal/fiber.js"
import { answer, answerRange } from "./answer.js"
import { isInBestLanguage, keyOf, short, variantOf } from "./keys.js"
import { currentMode, type Mode, modes } from "./mode.js"
import { coversErrors, directivesOf, isImmutable, isStale, judge, validatorsOf } from "./policy.js"
import type { Entry, Key, Store } from "./store.js"
import { makeUpstream, withCacheHeaders } from "./upstream.js"
import { invalidating } from "./writes.js"

const maxRefreshes = 16

/** A request that the auth stage leaves alone needs nobody to be signed in. */
const identityOf = (request: Request): Request["call"]["identity"] =>
  request.call.usesAuth(request)
    ? request.call.identity
    : Effect.orElseSucceed(request.call.identity, () => Redacted.make("anonymous"))

/** A caller that sets a condition wants the server's own answer to it. */
const isCacheable = ({ body, call, headers, method }: Request): boolean =>
  method === "GET" &&
  body === undefined &&
  call.mayBeWhole &&
  !Object.keys(headers).some((name) => /^if-(match|none-match|modified-since|unmodified-since|range)$/.test(name))

/** A redirect that was stored for a call which wanted to see it is no answer for a call which would follow it. */
const suits = ({ body, headers, status }: Entry, { call }: Request): boolean =>
  body.length <= call.limits.maxResponseBytes &&
  (status < 301 || status > 308 || headers["location"] === undefined || call.isSuccess(status))

const notStored = (request: Request): ReturnType<Next> =>
  Effect.fail(
    new LoadingError({ reason: "Offline", request, unsent: true, detail: "only-if-cached, and nothing is stored" })
  )

/** Decides, for each call, between the store and the server. */
export const makeHandlers = (
  client: Client,
  store: Store,
  maxEntryBytes: number
): Effect.Effect<Handlers, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const { fetch, wire } = makeUpstream(client, store, maxEntryBytes)
    const write = invalidating(client, store)
    const refreshing = new Set<string>()
    yield* client.onSignOut((identity) => store.invalidate([short(ownerOf(identity))]))

    const find = (request: Request, key: Key): Effect.Effect<Entry | undefined> =>
      Effect.map(
        store.find(
          key,
          ({ headers, variant }) =>
            variant === variantOf(request.headers, headers) || isInBestLanguage(request.headers, headers)
        ),
        (entry) => (entry && suits(entry, request) ? entry : undefined)
      )

    const refresh = (request: Request, next: Next, key: Key, entry: Entry): Effect.Effect<unknown> =>
      Effect.uninterruptible(
        Effect.suspend(() => {
          const name = key.id + entry.variant
          if (refreshing.has(name) || refreshing.size >= maxRefreshes) return Effect.void
          refreshing.add(name)
          const work = Effect.interruptible(Effect.ignore(fetch(request, next, key, entry)))
          return Effect.map(Effect.forkIn(work, scope), (fiber) => onEnd(fiber, () => refreshing.delete(name)))
        })
      )

    const revalidate = (request: Request, next: Next, key: Key, old: Entry): ReturnType<Next> =>
      Effect.gen(function* () {
        const outcome = yield* Effect.either(fetch(request, next, key, old))
        const failed =
          outcome._tag === "Left"
            ? isTransient(outcome.left, unavailable)
            : [500, 502, 503, 504].includes(outcome.right.status)
        // A write or a sign-out may have removed the entry meanwhile.
        const entry = failed ? yield* find(request, key) : undefined
        const now = yield* Clock.currentTimeMillis
        if (entry === undefined || !coversErrors(entry, request.headers, now)) return yield* outcome
        if (outcome._tag === "Right" && outcome.right.stream !== undefined) yield* outcome.right.stream.release
        return answer(request, entry, "stale", now)
      })

    const read = (request: Request, next: Next, mode: Mode): ReturnType<Next> =>
      Effect.gen(function* () {
        const key = keyOf(client, request, short(ownerOf(yield* identityOf(request))))
        const entry = yield* find(request, key)
        const now = yield* Clock.currentTimeMillis
        const ranged = "range" in request.headers
        if (entry !== undefined && mode !== "reload" && (mode !== "no-cache" || isImmutable(entry, now))) {
          const forced = mode !== "default" && !entry.opaque
          const verdict = forced ? (isStale(entry, now) ? "stale" : "hit") : judge(entry, request.headers, now)
          if (verdict === "refresh" && !ranged) {
            return yield* Effect.as(refresh(request, next, key, entry), answer(request, entry, "stale", now))
          }
          const usable = verdict === "hit" || verdict === "stale"
          const response = usable && (ranged ? answerRange : answer)(request, entry, verdict, now)
          if (response) return response
        }
        if (mode === "only-if-cached") return yield* notStored(request)
        if (ranged) return yield* next(request)
        if (entry === undefined || mode === "reload" || mode === "no-cache") {
          const canConfirm = entry !== undefined && Object.keys(validatorsOf(entry)).length > 0
          return yield* fetch(request, next, key, entry, mode === "reload" || (mode === "no-cache" && !canConfirm))
        }
        return yield* revalidate(request, next, key, entry)
      })

    const call: Handler = (request, next) =>
      Effect.flatMap(currentMode.get, (given) => {
        if (!modes.includes(given)) {
          const detail = `the cache mode must be one of ${modes.join(", ")}`
          return Effect.fail(new LoadingError({ reason: "InvalidRequest", request, detail }))
        }
        if (!["GET", "HEAD", "OPTIONS"].includes(request.method)) return write(request, next)
        const directives = directivesOf(request.headers)
        const mode = directives.has("only-if-cached") ? "only-if-cached" : given
        if (isCacheable(request) && mode !== "no-store" && !directives.has("no-store")) return read(request, next, mode)
        if (mode === "only-if-cached") return notStored(request)
        return next(mode === "no-store" ? withCacheHeaders(request, { "cache-control": "no-cache" }) : request)
      })

    return { call, wire }
  })
