/**
 * What it takes to let several calls share one exchange. `Dedupe` is its only user: no other middleware needs to compare
 * two calls in every option, or to keep one call's retries going for another's sake, so this is not on the public `Call`.
 */
import type { Call } from "../core/call.js"
import { definitionOf } from "../endpoint/definition.js"
import type { Any } from "../endpoint/types.js"
import type { CallState } from "./callState.js"

export interface Sharing {
  /** All that decides how a call is sent and judged, beside its request. Functions and schedules compare by reference. */
  readonly termsOf: (call: Call) => ReadonlyArray<unknown>
  /** Lets the retries of `leader` go on for as long as `follower` waits. The leader's own timeout stays as it is. */
  readonly join: (leader: Call, follower: Call) => void
  /** The server may echo what was attached to the leader's request, and the follower's errors will quote it. */
  readonly handOver: (leader: Call, follower: Call) => void
  /** Whether the call's credential comes from an Effect in its own fiber, so that a failure to get it is its own. */
  readonly fetchesOwnCredential: (call: Call) => boolean
}

/** The pipeline has checked that each `call` that middleware gets is a `CallState`. */
const stateOf = (call: Call): CallState => call as CallState

/** The options that have become part of the request or of the settings. */
const countedElsewhere = /^(headers|url|baseUrl|retry|timeout|totalTimeout|maxResponseBytes|maxRedirects)$/

const errorKey = (endpoint: Any, rules: CallState["rules"]): unknown => {
  const { error } = definitionOf(endpoint).options
  // A `Decoder` is no function, so the endpoint's own use of it stands in for it.
  return typeof error === "object" ? rules.previewError : error
}

export const sharing: Sharing = {
  termsOf: (call) => {
    const { callSecrets, endpoint, extras, options, rules, settings } = stateOf(call)
    const { isUnauthorized } = definitionOf(endpoint as Any).options
    const { schedule, while: holds } = settings.retry
    return [
      [endpoint.auth, rules.ignoresBody, rules.successStatuses, isUnauthorized, extras?.serverChoseUrl === true],
      // An adapter's caller gets all of a failure's body.
      extras?.aroundExchange !== undefined,
      // These two see the body of an error as the endpoint decodes it.
      (holds ?? schedule) && errorKey(endpoint as Any, rules),
      { ...settings, totalTimeout: undefined },
      Object.entries(options ?? {}).filter(([name]) => !countedElsewhere.test(name)),
      // A value that only one caller marks as secret would show in the error that was made for the other.
      callSecrets.possible().sort()
    ]
  },
  join: (leader, follower) => stateOf(leader).shareUntil(follower.limits.endsAt),
  handOver: (leader, follower) => stateOf(follower).callSecrets.addAll(stateOf(leader).callSecrets),
  fetchesOwnCredential: (call) => stateOf(call).clientState.auth?.source === "effect"
}
