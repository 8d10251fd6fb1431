/**
 * The cookie middleware. The attempt stage notes which credentials a try carries. The wire stage, which runs after
 * `auth` and for each redirect, chooses the jar, sends its cookies and stores the new ones.
 *
 * A sign-in is often a public call, made before there is a user. Its cookies go to a jar for public calls, and the
 * user's jar takes them over at the next call.
 */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import type { Call } from "../../core/call.js"
import { LoadingError } from "../../core/errors.js"
import type { Client, Handler, Handlers } from "../../core/Middleware.js"
import { type Request, withHeader } from "../../core/request.js"
import { couldBeSecret } from "../../protocol/redaction/looks.js"
import { decodeComponent } from "../../protocol/url.js"
import { apply, combine, type Cookies, parse, select } from "./cookie.js"
import { afterJar, pairsOf } from "./header.js"
import { jarName, ownCredentials, prefixOf } from "./jarName.js"
import type { Jar, JarStore } from "./jarStore.js"
import { memoryJarStore } from "./memoryJarStore.js"

/** One try, with all its redirects. */
interface Attempt {
  readonly call: Call
  readonly usesAuth: boolean
  /** Whether the try before this one used the jar of public calls. */
  readonly wasPublic: boolean
  /** The credentials that the request carries by itself. */
  readonly own: ReadonlyArray<string>
  /** Chosen at the first exchange, when `auth` has said who calls. */
  jar: Jar | undefined
  /** Whether it uses the jar of public calls. */
  isPublic: boolean
  /** True once its jar was emptied, as by a sign-out. Its responses then store no cookies. */
  outdated: boolean
}

/**
 * Names as secrets the cookie values that may be one, both encoded and decoded. A setting such as `dark` stays
 * readable.
 */
const hide = (call: Call, values: ReadonlyArray<string>): void => {
  for (const value of values) {
    for (const spelling of [value, decodeComponent(value.replace(/^"(.*)"$/, "$1"))]) {
      if (couldBeSecret(spelling)) call.addSecret(spelling)
    }
  }
}

const identityOf = ({ knownIdentity }: Call): string | undefined => knownIdentity && Redacted.value(knownIdentity)

const storageError =
  (request: Request, words: string) =>
  (cause: LoadingError): LoadingError =>
    new LoadingError({ reason: "Storage", request, cause, detail: `${words}: ${cause.message.replace(/^\w+: /, "")}` })

/** The stages of one client's jars, and the way to empty them. */
export const makeHandlers = (
  client: Client,
  store: JarStore
): Effect.Effect<Handlers & { readonly clear: Effect.Effect<void, LoadingError> }, never, Scope.Scope> =>
  Effect.gen(function* () {
    const running = new Set<Attempt>()
    const attemptOf = new WeakMap<Call, Attempt>()
    /** For the public calls of a client with `auth`. Not stored, since another process may serve another user. */
    let publicJar = memoryJarStore(1).open("")
    /** What public calls have set or deleted, and the user's jar has not yet taken over. */
    let handover: Cookies | undefined

    const forget = (prefix: string, isAffected: (attempt: Attempt) => boolean): Effect.Effect<void, LoadingError> =>
      Effect.suspend(() => {
        for (const other of running) other.outdated ||= other.isPublic || isAffected(other)
        publicJar = memoryJarStore(1).open("")
        handover = undefined
        return store.startRemoval(prefix)
      })

    const choose = (current: Attempt): Jar => {
      const { call, own, usesAuth, wasPublic } = current
      const { auth } = client
      const identity = auth === undefined || !call.endpoint.auth ? undefined : identityOf(call)
      // A try whose credential has changed goes out as somebody else, and gets a jar that is not kept. An unknown identity
      // alone does not show that: later middleware may have set the credential's header, so that `auth` never ran.
      const changedUser = identity === undefined && usesAuth && !call.shareable && !wasPublic
      if (!changedUser) {
        if (auth === undefined || identity !== undefined || own.length > 0) {
          return store.open(jarName(client, identity ?? "anonymous", own))
        }
        // Where each caller may be another user, nothing says whose a public call's cookies are.
        current.isPublic = !auth.perCaller
      }
      return current.isPublic ? publicJar : memoryJarStore(1).open("")
    }

    const takeOver = (jar: Jar, now: number): Effect.Effect<void, LoadingError> =>
      Effect.suspend(() => {
        const taken = handover
        if (taken === undefined) return Effect.void
        const update = jar.update((cookies) => (handover === taken ? apply(cookies, taken, now) : cookies))
        return Effect.map(update, () => void (handover === taken && (handover = undefined)))
      })

    const attempt: Handler = (request, next) => {
      const { call } = request
      const current: Attempt = {
        call,
        usesAuth: call.usesAuth(request),
        wasPublic: attemptOf.get(call)?.isPublic === true,
        own: ownCredentials(client, request),
        jar: undefined,
        isPublic: false,
        outdated: false
      }
      // `auth` leaves a call to an untrusted origin alone, so nothing else would find out whose it is.
      const bind = call.trusts(request.url) ? Effect.void : Effect.ignore(call.identity)
      return Effect.acquireUseRelease(
        Effect.sync(() => (running.add(current), attemptOf.set(call, current))),
        () => Effect.zipRight(bind, next(request)),
        () => Effect.sync(() => running.delete(current))
      )
    }

    const wire: Handler = (request, next) =>
      Effect.gen(function* () {
        const current = attemptOf.get(request.call)!
        const { call } = current
        const jar = (current.jar ??= choose(current))
        const url = new URL(request.url)
        const clock = yield* Effect.clock
        const now = (): number => clock.unsafeCurrentTimeMillis()
        const isUsers = !current.isPublic && !current.outdated && current.own.length === 0
        const kept = yield* (isUsers ? takeOver(jar, now()) : Effect.void).pipe(
          Effect.zipRight(jar.read),
          Effect.mapError(storageError(request, "cannot load the cookies"))
        )

        const given = request.headers["cookie"]
        const own = new Map(pairsOf(given))
        const sent = current.outdated ? [] : select(kept, url, now()).filter(({ name }) => !own.has(name))
        hide(call, [...own.values(), ...sent.map(({ value }) => value)])
        // A login's cookie makes the response one user's, though the call counts as anonymous.
        if (current.isPublic && sent.length > 0) call.markPrivate()
        const header = [given?.replace(/[;\s]+$/, ""), ...sent.map(({ name, value }) => `${name}=${value}`)]
        const filled = sent.length === 0 ? request : withHeader(request, "cookie", header.filter(Boolean).join("; "))
        const response = yield* next(afterJar.get(call)?.(filled) ?? filled)

        const lines = response.setCookies ?? []
        hide(
          call,
          lines.map((line) => pairsOf(line)[0]![1])
        )
        // A cookie that the caller sent by itself is the caller's, and so is its new value.
        const changes = lines.flatMap((line) => parse(line, url, now()) ?? []).filter(({ name }) => !own.has(name))
        if (changes.length === 0) return response
        yield* jar
          .update((cookies) => {
            if (current.outdated) return cookies
            if (current.isPublic) handover = combine(handover ?? [], changes)
            return apply(cookies, changes, now())
          })
          .pipe(
            Effect.tapError(() => response.stream?.release ?? Effect.void),
            Effect.mapError(
              storageError(request, `the server answered ${response.status}, but its cookies cannot be stored`)
            )
          )
        return response
      })

    const warn = (words: string) => (error: { readonly message: string }) =>
      Effect.logWarning(`${client.name}: ${words}: ${error.message}`)

    yield* client.onSignOut((ended) => {
      const identity = Redacted.value(ended)
      return Effect.catchAll(
        forget(prefixOf(identity), ({ call }) => identityOf(call) === identity),
        warn("the cookies of a user who signed out are still stored")
      )
    })
    // A program may sign in and end, with no call in between that would take the cookies over.
    yield* Effect.addFinalizer(() => {
      if (handover === undefined) return Effect.void
      return Effect.matchEffect(client.auth!.identity, {
        onFailure: () => Effect.void,
        onSuccess: (identity) =>
          Effect.catchAll(
            Effect.flatMap(Clock.currentTimeMillis, (now) =>
              takeOver(store.open(jarName(client, Redacted.value(identity), [])), now)
            ),
            warn("the cookies of a sign-in were not stored")
          )
      })
    })

    return { attempt, wire, clear: forget("", ({ jar }) => jar !== undefined) }
  })
