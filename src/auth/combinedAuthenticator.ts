/**
 * The authenticator of `Auth.all`. Each member wraps the next, as middleware does, and has an `AuthState` of its own for
 * each call. The call's state sums them up.
 *
 * Beside fixed credentials, one session or Effect alone says who calls, so that a sign-out and an outbox know the user
 * by the usual name. Otherwise the identity joins those of several members.
 */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Client } from "../core/Middleware.js"
import type { Next } from "../core/request.js"
import { Invalid } from "../protocol/invalid.js"
import { queryPairsAdded } from "../protocol/query.js"
import { type Authenticator, AuthState, isSetIn } from "./authenticator.js"

/** How many joined identities are remembered, so that a sign-out can have their cookies and responses forgotten. */
const maxJoined = 10_000

const refuseRepeats = (kind: string, names: ReadonlyArray<string>): ReadonlyArray<string> => {
  const repeated = names.find((name, at) => names.indexOf(name) !== at)
  if (repeated !== undefined) throw new Invalid(`two schemes of Auth.all set the ${kind} ${repeated}`)
  return names
}

const sourceOf = (changing: ReadonlyArray<Authenticator>): Authenticator["source"] => {
  if (changing.length <= 1) return changing[0]?.source ?? "fixed"
  return changing.every(({ source }) => source === "session") ? "session" : "effect"
}

/** Throws `Invalid` where two members want the same place. */
export const combinedAuthenticator = (members: ReadonlyArray<Authenticator>): Authenticator => {
  const changing = members.filter(({ source }) => source !== "fixed")
  /** The members that say who calls. */
  const naming = changing.length > 0 ? changing : members
  const query = refuseRepeats(
    "query parameter",
    members.flatMap((member) => member.query)
  )
  const endsSessions = naming.some((member) => member.onSignOut !== undefined)

  const statesByCall = new WeakMap<AuthState, ReadonlyArray<AuthState>>()
  const stateOf = (state: AuthState, member: Authenticator): AuthState => {
    let states = statesByCall.get(state)
    if (states === undefined)
      statesByCall.set(state, (states = members.map(() => new AuthState(state.call, state.pinned))))
    return states[members.indexOf(member)]!
  }

  /** The parts of each joined identity, the most recently used last. */
  const joined = new Map<string, ReadonlyArray<string | undefined>>()
  const identityOf = (state: AuthState): string | undefined => {
    const parts = naming.map((member) => stateOf(state, member).identity)
    if (parts.length === 1) return parts[0]
    const identity = JSON.stringify(parts)
    if (endsSessions) {
      joined.delete(identity)
      if (joined.set(identity, parts).size > maxJoined) joined.delete(joined.keys().next().value!)
    }
    return identity
  }

  const sumUp = (state: AuthState): void => {
    const states = members.map((member) => stateOf(state, member))
    state.credentialChanged = states.some((one) => one.credentialChanged)
    state.causedRefresh = states.some((one) => one.causedRefresh)
    state.replays = states.reduce((sum, one) => sum + one.replays, 0)
  }

  const onSignOut: Client["onSignOut"] = (forget) =>
    Effect.forEach(
      naming,
      (member, at) =>
        member.onSignOut?.((ended) => {
          if (naming.length === 1) return forget(ended)
          const affected = [...joined].filter(([, parts]) => parts[at] === Redacted.value(ended))
          return Effect.forEach(affected, ([identity]) => forget(Redacted.make(identity)), { discard: true })
        }) ?? Effect.void,
      { discard: true }
    )

  // The identity of a fixed credential is known without a wait.
  const fixedIdentity = (member: Authenticator): string =>
    Effect.runSync(member.identity(new AuthState({ request: undefined, addCredential: () => {} })))

  return {
    source: sourceOf(changing),
    headers: refuseRepeats(
      "header",
      members.flatMap((member) => member.headers)
    ),
    query,
    prefix: members.find((member) => member.headers.length > 0)?.prefix,
    isSetIn: (headers) => members.every((member) => isSetIn(member, headers)),
    fixedIdentities: members.flatMap((member) =>
      naming.includes(member) ? (member.fixedIdentities ?? []) : [fixedIdentity(member)]
    ),
    ...(endsSessions && { onSignOut }),
    begin: (state, context, user) => {
      for (const member of members) member.begin?.(stateOf(state, member), context, user)
      if (naming.every((member) => stateOf(state, member).identity !== undefined)) state.identity = identityOf(state)
    },
    identity: (state) =>
      Effect.map(
        Effect.forEach(naming, (member) => member.identity(stateOf(state, member))),
        () => (state.identity ??= identityOf(state)!)
      ),
    send: (state, request, next) => {
      const last: Next = (sent) =>
        Effect.suspend(() => {
          state.identity ??= identityOf(state)
          if (query.length > 0) state.query = queryPairsAdded(request.url, sent.url)
          sumUp(state)
          return next(sent)
        })
      const chain = members
        .filter((member) => !isSetIn(member, request.headers))
        .reduceRight<Next>(
          (rest, member) => (sent) => Effect.suspend(() => member.send(stateOf(state, member), sent, rest)),
          last
        )
      return Effect.ensuring(
        chain(request),
        Effect.sync(() => sumUp(state))
      )
    }
  }
}
