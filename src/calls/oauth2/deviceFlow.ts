/**
 * The device flow (RFC 8628), for a program with no browser of its own. `authorizeDevice` gets a code for the user to
 * enter elsewhere, and its `wait` polls the token endpoint until they have. The device code never leaves this file.
 */
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import { answerOf, LoadingError, UnauthorizedError } from "../../core/errors.js"
import { askedWait, isTransient, unavailable } from "../../core/transient.js"
import { nonEmpty } from "../../internal/options.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { deviceAuthorization, type ErrorBody, type OAuth2Error, token } from "./endpoints.js"
import { parseReply, readReply, type Reply, secondsOf } from "./grants.js"
import { type SignedIn, withIdToken, withoutIdToken } from "./idToken.js"
import { asksForIdToken, grantFields, type GrantOptions } from "./options.js"
import type { Server } from "./server.js"

/** A sign-in by the device flow that has begun. It is safe to print. */
export interface DeviceAuthorization {
  /** What the user enters at `verificationUri`. */
  readonly userCode: string
  readonly verificationUri: string
  /** A link with the code in it, as for a QR code, where the server gives one. */
  readonly verificationUriComplete: string | undefined
  /** How long the user has. */
  readonly expiresIn: Duration.Duration
  /** Polls until the user has answered or the code has expired. After a success it gives that result again. */
  readonly wait: Effect.Effect<SignedIn, OAuth2Error>
}

/** Programs open this link, so it must not be a `file:` or `javascript:` URL. */
const linkOf = (value: unknown): string | undefined =>
  typeof value === "string" && /^https?:\/\//i.test(value) && URL.canParse(value) ? new URL(value).href : undefined

interface Codes extends Omit<DeviceAuthorization, "wait"> {
  readonly deviceCode: string
  /** In milliseconds. */
  readonly interval: number
}

const codesOf = (reply: Reply): Codes => {
  const deviceCode = nonEmpty("device_code", reply["device_code"])
  const userCode = nonEmpty("user_code", reply["user_code"])
  // It is written to a terminal, which would obey them.
  if (/\p{C}/u.test(userCode)) throw new Invalid("must not hold control characters", ["user_code"])
  // Google's name for it ends in `url`.
  const verificationUri = linkOf(reply["verification_uri"] ?? reply["verification_url"])
  if (verificationUri === undefined) throw new Invalid("must be an http or https URL", ["verification_uri"])
  return {
    deviceCode,
    userCode,
    verificationUri,
    verificationUriComplete: linkOf(reply["verification_uri_complete"] ?? reply["verification_url_complete"]),
    expiresIn: Duration.seconds(secondsOf(reply["expires_in"]) ?? 900),
    interval: Math.max(1, secondsOf(reply["interval"]) ?? 5) * 1000
  }
}

/** The codes that end a sign-in without a fault: the user said no, or took too long. */
const endings = /^(access_denied|authorization_declined|expired_token|token_expired|code_expired)$/

const longestBackoff = 60_000

/** Gives the Effect that waits. Its pace outlives an interruption, so that a second run keeps to it. */
const makeWait = (
  poll: Effect.Effect<SignedIn, OAuth2Error>,
  url: string,
  codes: Codes,
  start: number
): Effect.Effect<SignedIn, OAuth2Error> => {
  const expiresAt = start + Duration.toMillis(codes.expiresIn)
  const request = { method: "POST", url } as const
  const ended = (body: ErrorBody, detail: string, cause: unknown): OAuth2Error =>
    new UnauthorizedError({ reason: "Rejected", request, body: Option.some(body), detail, cause })
  let { interval } = codes
  let delay = interval
  let fault: OAuth2Error | undefined
  let result: SignedIn | undefined

  const step = Effect.gen(function* () {
    const left = expiresAt - (yield* Clock.currentTimeMillis)
    yield* Effect.sleep(Math.max(0, Math.min(delay, left)))
    if (delay >= left) {
      return yield* ended({ error: "expired_token" }, "the code expired before the sign-in was finished", fault)
    }
    const outcome = yield* Effect.either(poll)
    if (Either.isRight(outcome)) return void (result = outcome.right)
    const error = outcome.left
    // The status says little: Google answers 428 and 403, and GitHub 200. Twitch has the code in `message`.
    const reply = parseReply(answerOf(error)?.text ?? "") ?? {}
    const code = [reply["error"], reply["message"]].find((field) => typeof field === "string") ?? ""
    if (endings.test(code)) {
      const body = error._tag === "ApiError" ? Option.getOrUndefined(error.body) : undefined
      return yield* ended(body ?? { error: code }, "the sign-in was declined or has expired", error)
    }
    if (code === "slow_down") interval = Math.max(interval + 5000, (secondsOf(reply["interval"]) ?? 0) * 1000)
    const isPending = code === "slow_down" || code === "authorization_pending"
    if (!isPending && code !== "temporarily_unavailable" && !isTransient(error, unavailable)) return yield* error
    fault = isPending ? undefined : error
    delay = Math.max(interval, askedWait(error), isPending ? 0 : Math.min(delay * 2, longestBackoff))
  })

  const loop: Effect.Effect<SignedIn, OAuth2Error> = Effect.suspend(() =>
    result ? Effect.succeed(result) : Effect.zipRight(step, loop)
  )
  // The code is for one use, so two fibers that wait share the polling.
  return Effect.unsafeMakeSemaphore(1).withPermits(1)(loop)
}

export const authorizeDevice = (
  server: Server,
  options?: GrantOptions
): Effect.Effect<DeviceAuthorization, OAuth2Error> =>
  Effect.gen(function* () {
    const { registration } = server
    const metadata = yield* server.metadata
    const { fields, openid, url } = yield* Effect.try({
      try: () => {
        // Checked here and not in discovery, since most clients never use it.
        const listed = metadata.document.device_authorization_endpoint
        const url = registration.deviceUrl ?? (listed && registration.checkUrl("device_authorization_endpoint", listed))
        if (!url) throw new Invalid("the server has no device authorization endpoint")
        const fields = grantFields(registration, options)
        return { url, fields, openid: asksForIdToken(registration, fields) }
      },
      catch: (thrown) => {
        const request = { method: "POST", url: registration.deviceUrl ?? registration.name }
        return new LoadingError({ reason: "InvalidRequest", request, detail: describe(thrown) })
      }
    })
    // Google wants the id in the form even where Basic authentication has it.
    const client = { client_id: registration.clientId }
    const codes = yield* server.post(deviceAuthorization, url, { ...fields, ...client }, readReply(codesOf))
    const { deviceCode, expiresIn, userCode, verificationUri, verificationUriComplete } = codes
    const poll = server.post(
      token,
      metadata.urls.token,
      { ...client, grant_type: "urn:ietf:params:oauth:grant-type:device_code", device_code: deviceCode },
      // No standard promises an ID token in this flow.
      readReply((reply) =>
        openid && reply["id_token"] ? withIdToken(server, metadata, reply) : withoutIdToken(server, reply)
      )
    )
    const wait = makeWait(poll, metadata.urls.token, codes, yield* Clock.currentTimeMillis)
    // An Effect prints what it is made of, and `suspend` shows nothing.
    return { userCode, verificationUri, verificationUriComplete, expiresIn, wait: Effect.suspend(() => wait) }
  })
