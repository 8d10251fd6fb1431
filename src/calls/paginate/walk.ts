import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { InnerCall, InnerRequest } from "../../client/innerClient.js"
import type { CallOptions } from "../../client/options.js"
import { SameUser } from "../../client/sameUser.js"
import { clientOf, type GivenClient } from "../../client/wrapped.js"
import { type CallError, LoadingError } from "../../core/errors.js"
import type { Request } from "../../core/request.js"
import type { Any, AnyInput } from "../../endpoint/types.js"
import { digest } from "../../internal/digest.js"
import { count } from "../../internal/options.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { watchRepeats } from "./repeats.js"
import type { Options, Page, Paginated } from "./types.js"

export type AnyPage = Page<unknown, unknown>
export type AnyOptions = Options<unknown, unknown>

/** The call that gets one page. */
export interface Step {
  /** The link, cursor or number. */
  readonly position: unknown
  readonly input: AnyInput | undefined
  readonly options?: CallOptions
  readonly serverChoseUrl?: boolean
}

/** One way to get from page to page. */
export interface Route {
  readonly first: Step
  /** True where the server names no next page, so that only equal items show that it does not move on. */
  readonly counts: boolean
  /** `undefined` after the last page. Throws `Invalid` where the server's answer leads nowhere. */
  readonly after: (step: Step, page: AnyPage, call: InnerCall) => Step | undefined
}

const recentPositions = 256

/** Checks an option that is a function. */
export const checkFunction = (name: string, value: unknown, needed: boolean = false): void => {
  if (typeof value !== "function" && (needed || value !== undefined)) throw new Invalid("must be a function", [name])
}

const orInvalid = <A>(reason: LoadingError["reason"], run: () => A, request?: Request): Effect.Effect<A, CallError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(run())
    } catch (thrown) {
      if (!(thrown instanceof Invalid)) throw thrown
      return Effect.fail(new LoadingError({ reason, request, detail: describe(thrown) }))
    }
  })

const itemsOf = (value: unknown, { items }: AnyOptions): ReadonlyArray<unknown> => {
  const list = items === undefined ? value : (items(value) ?? [])
  if (Array.isArray(list)) return list
  throw new Invalid(items === undefined ? "is needed for a page that is not an array" : "must give an array", ["items"])
}

/** The pages of one run. Throws `Invalid` for a bad option. */
const pagesOf = (
  client: GivenClient,
  endpoint: Any,
  options: AnyOptions,
  route: Route
): Stream.Stream<AnyPage, CallError> => {
  const { headers, maxPages = 10_000, maxRedirects, maxResponseBytes, retry, timeout, totalTimeout } = options
  const shared: CallOptions = { headers, maxRedirects, maxResponseBytes, retry, timeout, totalTimeout }
  count("maxPages", maxPages, 1)
  checkFunction("items", options.items)
  const positions = watchRepeats(recentPositions)
  // A server chooses how long a link or a cursor is.
  const visited = (position: unknown): boolean => positions(typeof position === "string" ? digest(position) : position)
  const givenBefore = watchRepeats(1)
  let pages = 0
  const user = new SameUser()

  const load = ({
    input,
    options: own,
    serverChoseUrl
  }: Step): Effect.Effect<readonly [AnyPage, InnerRequest], CallError> =>
    Effect.gen(function* () {
      const asked = { endpoint, input, options: { ...shared, ...own }, extras: { serverChoseUrl } }
      const [response, request] = yield* client.response(asked, ({ call }) => user.confirm(call))
      const items = yield* orInvalid("InvalidRequest", () => itemsOf(response.value, options), request)
      return [{ ...response, items }, request] as const
    })

  /** The next step, or why there is none, is an Effect: a fault comes only after the items before it were taken. */
  type Pending = Effect.Effect<Step, CallError>

  const advance = (pending: Pending): Effect.Effect<readonly [AnyPage, Option.Option<Pending>], CallError> =>
    Effect.gen(function* () {
      const step = yield* pending
      yield* user.check
      const [page, request] = yield* load(step)
      const fault = (detail: string): Effect.Effect<never, CallError> =>
        Effect.fail(new LoadingError({ reason: "Protocol", request, detail }))
      if (++pages === 1) visited(step.position ?? page.url)

      const isCopy = page.items.length > 0 && givenBefore([...page.items])
      if (isCopy && route.counts) return yield* fault("the server gave the items of an earlier page again")
      const outcome = yield* Effect.either(orInvalid("Protocol", () => route.after(step, page, request.call), request))
      if (outcome._tag === "Left") return [page, Option.some(Effect.fail(outcome.left))]
      const next = outcome.right
      if (next === undefined) return [page, Option.none()]
      if (visited(next.position)) {
        const loop = fault("the next page is one that was already read")
        return isCopy ? yield* loop : [page, Option.some(loop)]
      }
      if (pages >= maxPages) return [page, Option.some(fault(`the list has not ended after maxPages (${maxPages})`))]
      return [page, Option.some(Effect.succeed(next))]
    })

  return Stream.paginateEffect(Effect.succeed(route.first) as Pending, advance)
}

/** Walks a route. `makeRoute` throws `Invalid` for a bad option. */
export const walk = (
  client: object,
  endpoint: Any,
  options: AnyOptions,
  makeRoute: () => Route
): Paginated<unknown, unknown, unknown, never> => {
  const pages = Stream.unwrap(
    Effect.flatMap(clientOf(client), (given) =>
      orInvalid("InvalidRequest", () => pagesOf(given, endpoint, options, makeRoute()))
    )
  )
  return Object.assign(
    Stream.mapConcat(pages, (page) => page.items),
    { pages }
  )
}
