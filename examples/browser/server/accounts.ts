import { randomUUID } from "node:crypto"
import { Refusal } from "./http.js"
import { Recent } from "./recent.js"

const passwords = new Map([
  ["demo", "popcorn"],
  ["guest", "popcorn"]
])

const lifeInSeconds = 60

/** Gives out access tokens that last a minute, and refresh tokens that work once. */
export const makeAccounts = () => {
  const access = new Recent<string, { user: string; expires: number }>()
  const refresh = new Recent<string, string>()

  const issue = (user: string) => {
    const tokens = { accessToken: randomUUID(), refreshToken: randomUUID() }
    access.set(tokens.accessToken, { user, expires: Date.now() + lifeInSeconds * 1000 })
    refresh.set(tokens.refreshToken, user)
    return { ...tokens, expiresIn: lifeInSeconds, user }
  }

  return {
    signIn(user: string, password: string) {
      if (passwords.get(user) !== password) throw new Refusal(401, "That user name and password do not match.")
      return issue(user)
    },
    renew(token: string) {
      const user = refresh.get(token)
      if (user === undefined) throw new Refusal(401, "The session has ended.")
      refresh.delete(token)
      return issue(user)
    },
    revoke: (token: string) => void refresh.delete(token),
    userOf(authorization = ""): string {
      const grant = access.get(authorization.replace(/^Bearer /, ""))
      if (grant === undefined || grant.expires <= Date.now()) throw new Refusal(401, "The token has expired.")
      return grant.user
    },
    expireAccessTokens: () => access.clear(),
    endSessions: () => [access, refresh].forEach((tokens) => tokens.clear())
  }
}
