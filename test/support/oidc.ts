import { Effect } from "effect"
import { generateKeyPairSync } from "node:crypto"
import * as http from "node:http"
import type { AddressInfo } from "node:net"
import Provider from "oidc-provider"

/** One POST to `/token`. `status` and `error` are set once the provider has dealt with it, even if its reply is held. */
export interface TokenRequest {
  grant?: string
  status?: number
  error?: string
}

/** The provider's own memory store is shared by all providers of a process, and drops entries past 1,000. */
const adapterOn = (rows) => (model: string) => ({
  upsert: async (id, payload) => void rows.set(`${model}:${id}`, payload),
  find: async (id) => rows.get(`${model}:${id}`),
  findByUid: async (uid) => [...rows].find(([key, row]) => key.startsWith(`${model}:`) && row.uid === uid)?.[1],
  findByUserCode: async (code) => [...rows.values()].find((row) => row.userCode === code),
  consume: async (id) =>
    void Object.assign(rows.get(`${model}:${id}`) ?? {}, { consumed: Math.floor(Date.now() / 1000) }),
  destroy: async (id) => void rows.delete(`${model}:${id}`),
  revokeByGrantId: async (grantId) => rows.forEach((row, key) => row.grantId === grantId && rows.delete(key))
})

let signingKey: object | undefined

/** A real OpenID provider on loopback until the scope closes. It rotates refresh tokens, and revokes a grant on reuse. */
export const oidcProvider = (
  options: { readonly accessTokenSeconds?: number; readonly publicKeys?: ReadonlyArray<object> } = {}
) =>
  Effect.gen(function* () {
    const { accessTokenSeconds = 3600, publicKeys } = options
    const server = http.createServer()
    // An idle connection that the server closes can race with its reuse.
    server.keepAliveTimeout = 120_000
    yield* Effect.acquireRelease(
      Effect.async<void>((resume) => void server.listen(0, "127.0.0.1", () => resume(Effect.void))),
      () =>
        Effect.async<void>((resume) => {
          server.close(() => resume(Effect.void))
          server.closeAllConnections()
        })
    )
    const issuer = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
    const redirectUri = `${issuer}/app/callback`
    const clientSecret = "s3cret: with/odd+characters &=%"
    const scope = "openid offline_access"
    const rows = new Map()
    const user = {
      redirect_uris: [redirectUri],
      grant_types: ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"]
    }
    const service = { ...user, client_secret: clientSecret, grant_types: [...user.grant_types, "client_credentials"] }
    signingKey ??= generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" })
    const provider = new Provider(issuer, {
      adapter: adapterOn(rows),
      clients: [
        { ...user, client_id: "public", token_endpoint_auth_method: "none" },
        { ...service, client_id: "basic", token_endpoint_auth_method: "client_secret_basic" },
        { ...service, client_id: "42-reports_eu.example.test", token_endpoint_auth_method: "client_secret_basic" },
        { ...service, client_id: "post", token_endpoint_auth_method: "client_secret_post" },
        ...(publicKeys
          ? [
              {
                ...service,
                client_id: "signed",
                token_endpoint_auth_method: "private_key_jwt",
                jwks: { keys: publicKeys }
              }
            ]
          : [])
      ],
      enabledJWA: { clientAuthSigningAlgValues: ["HS256", "RS256", "PS256", "ES256", "ES384", "ES512", "EdDSA"] },
      jwks: { keys: [signingKey] },
      cookies: { keys: ["a key for tests"] },
      scopes: ["openid", "offline_access", "read"],
      features: { clientCredentials: { enabled: true }, revocation: { enabled: true }, deviceFlow: { enabled: true } },
      findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
      clientBasedCORS: (_, origin) => /^https?:\/\/(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/.test(origin),
      rotateRefreshToken: true,
      clockTolerance: 0,
      ttl: {
        AccessToken: accessTokenSeconds,
        ClientCredentials: accessTokenSeconds,
        ...Object.fromEntries(
          ["RefreshToken", "Grant", "IdToken", "Session", "Interaction", "DeviceCode"].map((name) => [name, 86_400])
        )
      }
    })

    const tokenRequests: Array<TokenRequest> = []
    const waiters = new Set<() => void>()
    const changed = () => waiters.forEach((check) => check())
    const until = (holds: () => boolean) =>
      Effect.async<void>((resume) => {
        const check = () => void (holds() && waiters.delete(check) && resume(Effect.void))
        waiters.add(check)
        check()
        return Effect.sync(() => waiters.delete(check))
      })
    const gates: Partial<Record<"before" | "after", Array<() => void>>> = {}
    const pass = (when: "before" | "after") =>
      new Promise<void>((resolve) => (gates[when]?.push(resolve) ?? resolve(), changed()))
    provider.use(async (context, next) => {
      if (context.path !== "/token" || context.method !== "POST") return next()
      const request: TokenRequest = {}
      tokenRequests.push(request)
      await pass("before")
      await next()
      Object.assign(request, {
        grant: context.oidc?.params?.grant_type,
        status: context.status,
        error: context.body?.error
      })
      await pass("after")
    })
    server.on("request", provider.callback())

    return {
      issuer,
      tokenUrl: `${issuer}/token`,
      /** A protected resource: `{ sub }` for a good bearer token, and otherwise 401. */
      meUrl: `${issuer}/me`,
      /** A public client, with no secret, which pages on any loopback origin may use. */
      clientId: "public",
      /** Of the confidential clients "basic" and "post", which also have the client credentials grant. */
      clientSecret,
      redirectUri,
      provider,
      /** Every POST to `/token`, in the order of arrival. */
      tokenRequests: tokenRequests as ReadonlyArray<TokenRequest>,
      tokenStatuses: () => tokenRequests.map(({ status }) => status),
      /** Waits until `holds`, which is checked whenever `tokenRequests` changes. */
      until,
      /** A first pair of tokens, fit for `signIn`, without a request to `/token`. */
      mint: (accountId: string, clientId = "public") =>
        Effect.promise(async () => {
          const client = await provider.Client.find(clientId)
          const grant = new provider.Grant({ accountId, clientId })
          grant.addOIDCScope(scope)
          const fields = { accountId, client, grantId: await grant.save(), scope, gty: "authorization_code" }
          return {
            accessToken: (await new provider.AccessToken(fields).save()) as string,
            refreshToken: (await new provider.RefreshToken(fields).save()) as string
          }
        }),
      /** From now on, every access token issued so far gets 401. */
      expireAccessTokens: Effect.sync(() =>
        rows.forEach((_, key) => /^(AccessToken|ClientCredentials):/.test(key) && rows.delete(key))
      ),
      /**
       * Holds requests to `/token`, "before" the provider sees them or "after" it has rotated. `arrived` waits until one
       * is held. `release` lets all go on and ends the hold; `stop` ends it for new requests only.
       */
      hold: (when: "before" | "after") =>
        Effect.sync(() => {
          const held: Array<() => void> = (gates[when] = [])
          const stop = Effect.sync(() => void (gates[when] === held && delete gates[when]))
          return {
            arrived: until(() => held.length > 0),
            stop,
            release: Effect.map(stop, () => held.forEach((resume) => resume()))
          }
        })
    }
  })

export type OidcProvider = Effect.Effect.Success<ReturnType<typeof oidcProvider>>
