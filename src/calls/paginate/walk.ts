/**
 * Requests one page after another, as a `Strategy` directs. It fails on a loop, after `maxPages`, or when the signed-in
 * user changes.
 */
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
import { count, optionalFunction } from "../../internal/options.js"
import { describe, Invalid } from "../../protocol/invalid.js"
import { watchRepeats } from "./repeats.js"
import type { Options, Page, Paginated } from "./types.js"

export type AnyPage = Page<unknown, unknown>
export type AnyOptions = Options<unknown, unknown>

/** The call that gets one page. */
export interface PageRequest {
  /** The link, cursor or number. */
  readonly position: unknown
  readonly input: AnyInput | undefined
  readonly options?: CallOptions
  readonly serverChoseUrl?: boolean
}

/** One way to get from page to page. */
export interface Strategy {
  readonly first: PageRequest
  /** What repeats in a loop. Page numbers and offsets never do, and a scroll id may in a healthy walk. */
  readonly loopSign: "position" | "items"
  /** `undefined` after the last page. Throws `Invalid` where the server's answer leads nowhere. */
  readonly after: (pageRequest: PageRequest, page: AnyPage, call: InnerCall) => PageRequest | undefined
}

const recentPositions = 256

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
  strategy: Strategy
): Stream.Stream<AnyPage, CallError> => {
  const { headers, maxPages = 10_000, maxRedirects, maxResponseBytes, retry, timeout, totalTimeout } = options
  const shared: CallOptions = { headers, maxRedirects, maxResponseBytes, retry, timeout, totalTimeout }
  count("maxPages", maxPages, 1)
  optionalFunction("items", options.items)
  const positions = watchRepeats(recentPositions)
  // Keep a digest, since the server can make a link or a cursor as long as it likes.
  const visited = (position: unknown): boolean => positions(typeof position === "string" ? digest(position) : position)
  const givenBefore = watchRepeats(1)
  let pages = 0
  const user = new SameUser()

  const load = ({
    input,
    options: own,
    serverChoseUrl
  }: PageRequest): Effect.Effect<readonly [AnyPage, InnerRequest], CallError> =>
    Effect.gen(function* () {
      const asked = { endpoint, input, options: { ...shared, ...own }, extras: { serverChoseUrl } }
      const [response, request] = yield* client.response(asked, ({ call }) => user.confirm(call))
      const items = yield* orInvalid("InvalidRequest", () => itemsOf(response.value, options), request)
      return [{ ...response, items }, request] as const
    })

  /**
   * The next request, or the error that prevents it. As an Effect, it fails only after this page's items are emitted.
   */
  type NextRequest = Effect.Effect<PageRequest, CallError>

  const advance = (pending: NextRequest): Effect.Effect<readonly [AnyPage, Option.Option<NextRequest>], CallError> =>
    Effect.gen(function* () {
      const pageRequest = yield* pending
      yield* user.check
      const [page, request] = yield* load(pageRequest)
      const fault = (detail: string): Effect.Effect<never, CallError> =>
        Effect.fail(new LoadingError({ reason: "Protocol", request, detail }))
      if (++pages === 1) visited(pageRequest.position ?? page.url)

      const isCopy = page.items.length > 0 && givenBefore([...page.items])
      if (isCopy && strategy.loopSign === "items")
        return yield* fault("the server gave the items of an earlier page again")
      const outcome = yield* Effect.either(
        orInvalid("Protocol", () => strategy.after(pageRequest, page, request.call), request)
      )
      if (outcome._tag === "Left") return [page, Option.some(Effect.fail(outcome.left))]
      const next = outcome.right
      if (next === undefined) return [page, Option.none()]
      if (strategy.loopSign === "position" && visited(next.position)) {
        const loop = fault("the next page is one that was already read")
        return isCopy ? yield* loop : [page, Option.some(loop)]
      }
      if (pages >= maxPages) return [page, Option.some(fault(`the list has not ended after maxPages (${maxPages})`))]
      return [page, Option.some(Effect.succeed(next))]
    })

  return Stream.paginateEffect(Effect.succeed(strategy.first) as NextRequest, advance)
}

/** Streams the items of all pages. `makeStrategy` throws `Invalid` for a bad option. */
export const walk = (
  client: object,
  endpoint: Any,
  options: AnyOptions,
  makeStrategy: () => Strategy
): Paginated<unknown, unknown, unknown, never> => {
  const pages = Stream.unwrap(
    Effect.flatMap(clientOf(client), (given) =>
      orInvalid("InvalidRequest", () => pagesOf(given, endpoint, options, makeStrategy()))
    )
  )
  return Object.assign(
    Stream.mapConcat(pages, (page) => page.items),
    { pages }
  )
}
