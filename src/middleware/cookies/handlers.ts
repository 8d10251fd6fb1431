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
import type { Response } from "../../core/response.js"
import { selfContained } from "../../core/selfContained.js"
import { clockOf, withFiber } from "../../internal/fiber.js"
import { watchExit } from "../../internal/watchExit.js"
import { couldBeSecret } from "../../protocol/redaction/looks.js"
import { decodeComponent } from "../../protocol/url.js"
import { apply, combine, type Cookie, type Cookies, parse, select } from "./cookie.js"
import { afterJar, pairsOf } from "./header.js"
import { makeJarNames, prefixOf } from "./jarName.js"
import type { Jar, JarStore } from "./jarStore.js"
import { memoryJarStore } from "./memoryJarStore.js"

/**
 * One try, with all its redirects. It must not refer to its call: as the value of a WeakMap it would carry the whole call
 * into the old generation, and make the garbage collector work twice as long.
 */
interface Attempt {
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

/** Names a cookie's value as a secret, both encoded and decoded. A setting such as `dark` stays readable. */
const hide = (call: Call, value: string): void => {
  if (couldBeSecret(value)) call.addSecret(value)
  const meant = decodeComponent(value[0] === '"' ? value.replace(/^"(.*)"$/, "$1") : value)
  if (meant !== value && couldBeSecret(meant)) call.addSecret(meant)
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
    const names = makeJarNames(client)
    const running = new Map<Attempt, Call>()
    const attemptOf = new WeakMap<Call, Attempt>()
    /** For the public calls of a client with `auth`. Not stored, since another process may serve another user. */
    let publicJar = memoryJarStore(1).open("")
    /** What public calls have set or deleted, and the user's jar has not yet taken over. */
    let handover: Cookies | undefined

    const forget = (
      prefix: string,
      isAffected: (attempt: Attempt, call: Call) => boolean
    ): Effect.Effect<void, LoadingError> =>
      Effect.suspend(() => {
        for (const [other, call] of running) other.outdated ||= other.isPublic || isAffected(other, call)
        publicJar = memoryJarStore(1).open("")
        handover = undefined
        return store.startRemoval(prefix)
      })

    const choose = (current: Attempt, call: Call): Jar => {
      const { own, usesAuth, wasPublic } = current
      const { auth } = client
      const identity = auth === undefined || !call.endpoint.auth ? undefined : identityOf(call)
      // A try whose credential has changed goes out as somebody else, and gets a jar that is not kept. An unknown identity
      // alone does not show that: later middleware may have set the credential's header, so that `auth` never ran.
      const changedUser = identity === undefined && usesAuth && !call.shareable && !wasPublic
      if (!changedUser) {
        if (auth === undefined || identity !== undefined || own.length > 0) {
          return store.open(names.nameOf(identity ?? "anonymous", own))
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

    const attempt: Handler = (request, next) =>
      watchExit(() => {
        const { call } = request
        const current: Attempt = {
          usesAuth: call.usesAuth(request),
          wasPublic: attemptOf.get(call)?.isPublic === true,
          own: names.ownCredentials(request),
          jar: undefined,
          isPublic: false,
          outdated: false
        }
        // `auth` leaves a call to an untrusted origin alone, so nothing else would find out whose it is.
        const send = call.trusts(request.url)
          ? next(request)
          : Effect.zipRight(Effect.ignore(call.identity), next(request))
        running.set(current, call)
        attemptOf.set(call, current)
        return [send, () => void running.delete(current)]
      })

    const wire: Handler = (request, next) =>
      withFiber((fiber) => {
        const { call } = request
        const current = attemptOf.get(call)!
        const jar = (current.jar ??= choose(current, call))
        const url = new URL(request.url)
        const clock = clockOf(fiber)
        const now = (): number => clock.unsafeCurrentTimeMillis()
        const given = request.headers["cookie"]
        const own = pairsOf(given)
        const isJars = ({ name }: Cookie): boolean => !own.some(([ownName]) => ownName === name)

        const send = (kept: Cookies): ReturnType<Handler> => {
          const sent = current.outdated ? [] : select(kept, url, now()).filter(isJars)
          for (const [, value] of own) hide(call, value)
          let header = given?.replace(/[;\s]+$/, "") ?? ""
          for (const { name, value } of sent) {
            hide(call, value)
            header += `${header && "; "}${name}=${value}`
          }
          // A login's cookie makes the response one user's, though the call counts as anonymous.
          if (current.isPublic && sent.length > 0) call.markPrivate()
          const filled = sent.length === 0 ? request : withHeader(request, "cookie", header)
          return Effect.flatMap(next(afterJar.get(call)?.(filled) ?? filled), keep)
        }

        const keep = (response: Response): ReturnType<Handler> => {
          const lines = response.setCookies ?? []
          for (const line of lines) hide(call, pairsOf(line)[0]![1])
          // A cookie that the caller sent by itself is the caller's, and so is its new value.
          const changes =
            lines.length === 0 ? [] : lines.flatMap((line) => parse(line, url, now()) ?? []).filter(isJars)
          if (changes.length === 0) return Effect.succeed(response)
          return jar
            .update((cookies) => {
              if (current.outdated) return cookies
              if (current.isPublic) handover = combine(handover ?? [], changes)
              return apply(cookies, changes, now())
            })
            .pipe(
              Effect.tapError(() => response.stream?.release ?? Effect.void),
              Effect.mapError(
                storageError(request, `the server answered ${response.status}, but its cookies cannot be stored`)
              ),
              Effect.as(response)
            )
        }

        const takesOver = handover !== undefined && !current.isPublic && !current.outdated && current.own.length === 0
        if (!takesOver && jar.readNow !== undefined) return send(jar.readNow())
        const read = takesOver ? Effect.zipRight(takeOver(jar, now()), jar.read) : jar.read
        return Effect.flatMap(Effect.mapError(read, storageError(request, "cannot load the cookies")), send)
      })

    const warn = (words: string) => (error: { readonly message: string }) =>
      Effect.logWarning(`${client.name}: ${words}: ${error.message}`)

    yield* client.onSignOut((ended) => {
      const identity = Redacted.value(ended)
      return Effect.catchAll(
        forget(prefixOf(identity), (_, call) => identityOf(call) === identity),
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
              takeOver(store.open(names.nameOf(Redacted.value(identity), [])), now)
            ),
            warn("the cookies of a sign-in were not stored")
          )
      })
    })

    if (store.inMemory) [attempt, wire].forEach(selfContained)
    return { attempt, wire, clear: forget("", ({ jar }) => jar !== undefined) }
  })
