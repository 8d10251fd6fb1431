import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { stateOf } from "../../core/callState.js"
import { CurrentExchange } from "../../core/currentExchange.js"
import { StreamedResponse } from "../../core/platformResponse.js"
import { noBytes } from "../../protocol/bytes.js"
import { parseExact } from "../../protocol/exactJson.js"
import { hidden, printable, shorten } from "../../protocol/redaction.js"
import { distance } from "../match.js"
import { readRequest } from "../sent.js"
import { type Answering, isBodiless, noResponse } from "../wrap.js"
import { Scrubber } from "./scrub.js"
import { asUtf8, boundaryOf, isForm, type Take, toBinary } from "./tape.js"

/** A request, in the form in which it is compared. */
interface Shape {
  readonly method: string
  readonly base: string
  readonly query: unknown
  readonly body: unknown
}

const fields = (text: string): unknown => {
  const params = new URLSearchParams(text)
  return Object.fromEntries([...params.keys()].map((key) => [key, params.getAll(key)]))
}

const bodyShape = (body: Uint8Array, type: string): unknown => {
  const boundary = boundaryOf(type)
  if (boundary !== undefined) return toBinary(body).replaceAll(boundary, "")
  try {
    return parseExact(asUtf8(body) ?? "")
  } catch {
    return isForm(type) ? fields(new TextDecoder().decode(body)) : toBinary(body)
  }
}

const shapeOf = ({ method, requestBody, requestHeaders, url }: Take): Shape => {
  const { origin, pathname, search } = new URL(url)
  return {
    method,
    base: origin + pathname.replaceAll(encodeURI(hidden), hidden),
    query: fields(search),
    body: requestBody ? bodyShape(requestBody, requestHeaders["content-type"] ?? "") : hidden
  }
}

/** Whether a value is what was recorded, where `<redacted>` stands for anything. */
const fits = (recorded: unknown, value: unknown): boolean => {
  if (recorded === value || recorded === hidden) return true
  if (typeof recorded === "string" && typeof value === "string" && recorded.includes(hidden)) {
    const [first = "", ...parts] = recorded.split(hidden)
    const last = parts.pop()!
    let at = first.length
    for (const part of parts) {
      at = value.indexOf(part, at)
      if (at < 0) return false
      at += part.length
    }
    return value.startsWith(first) && value.endsWith(last) && at <= value.length - last.length
  }
  if (typeof recorded !== "object" || typeof value !== "object" || !recorded || !value) return false
  const entries = Object.entries(recorded)
  return (
    Array.isArray(recorded) === Array.isArray(value) &&
    entries.length === Object.keys(value).length &&
    entries.every(([key, item]) => Object.hasOwn(value, key) && fits(item, (value as Record<string, unknown>)[key]))
  )
}

const show = ({ method, requestBody, url }: Take): string => {
  const body = requestBody?.length ? ` ${asUtf8(requestBody) ?? `(${requestBody.length} bytes)`}` : ""
  return printable(`${method} ${shorten(url, 300)}${shorten(body, 200)}`).replaceAll(encodeURI(hidden), hidden)
}

const miss = (name: string, sent: Take, takes: ReadonlyArray<Take>): Effect.Effect<never> => {
  const wanted = show(sent)
  const nearest = takes.map((take) => ({ take, away: distance(show(take), wanted) })).sort((a, b) => a.away - b.away)[0]
  if (nearest === undefined) return Effect.die(new Error(`No entry of ${name} matches ${wanted}\nIt has no entries`))
  const [recorded, actual] = [shapeOf(nearest.take), shapeOf(sent)]
  const parts = (["method", "base", "query", "body"] as const).filter((part) => !fits(recorded[part], actual[part]))
  const differs = parts.join(" and ").replace("base", "URL") || "secrets"
  return Effect.die(
    new Error(`No entry of ${name} matches ${wanted}\nNearest, with another ${differs}:\n  ${show(nearest.take)}`)
  )
}

const play = (request: HttpClientRequest, take: Take, body: Uint8Array): Answering => {
  const { fault, headers, unfinished } = take
  const error =
    fault &&
    Object.assign(new Error(fault.message), { code: fault.code, syscall: fault.unsent ? "connect" : undefined })
  if (take.status === 0) return error ? noResponse(request, error) : Effect.never
  // A browser notes a 304 with the body from its cache, which this client does not have.
  const conditional = "if-none-match" in request.headers || "if-modified-since" in request.headers
  const status = take.status === 304 && body.length > 0 && !conditional ? 200 : take.status
  const start = body.length === 0 || isBodiless(request.method, status) ? Stream.empty : Stream.sync(() => body.slice())
  const end = error ? Stream.fail(error) : unfinished && status < 300 ? Stream.never : Stream.empty
  return Effect.succeed(new StreamedResponse(request, status, headers, Stream.concat(start, end)))
}

/** Answers from recorded exchanges. Those for one request come in order, and the last repeats. */
export const makePlayer = (name: string, takes: ReadonlyArray<Take>): HttpClient.HttpClient => {
  const shapes = takes.map(shapeOf)
  const used = new Set<number>()
  const find = (among: ReadonlyArray<Shape>, wanted: Shape): Take | undefined => {
    const fitting = among.flatMap((shape, index) => (fits(shape, wanted) ? [index] : []))
    // A redacted part of a path would also fit a longer path.
    const fixed = (index: number): number => among[index]!.base.replaceAll(hidden, "").length
    const most = fitting.reduce((best, index) => Math.max(best, fixed(index)), 0)
    const best = fitting.filter((index) => fixed(index) === most)
    const index = best.find((candidate) => !used.has(candidate)) ?? best.at(-1)
    return index === undefined ? undefined : (used.add(index), takes[index])
  }
  const answer = (request: HttpClientRequest): Answering =>
    Effect.gen(function* () {
      const { body, headers, method, url } = yield* readRequest(request)
      const sent: Take = {
        method,
        url,
        requestHeaders: headers,
        requestBody: body,
        status: 0,
        headers: {},
        body: noBytes,
        fault: undefined,
        unfinished: false
      }
      const exchange = Option.getOrUndefined(yield* Effect.serviceOption(CurrentExchange))
      const call = exchange && stateOf(exchange.request)
      const scrubber = new Scrubber({
        names: call?.owner.secretNames ?? new Set(),
        keep: new Set(),
        values: call?.secrets() ?? []
      })
      const safe = (): ReadonlyArray<Take> => takes.map((take) => scrubber.request(take))
      const wanted = shapeOf(sent)
      // A browser's HAR still holds its secrets, which a test does not send.
      const take = find(shapes, wanted) ?? find(safe().map(shapeOf), wanted)
      if (take === undefined) return yield* miss(name, scrubber.request(sent), safe())
      if (take.body !== undefined) return yield* play(request, take, take.body)
      return yield* Effect.die(
        new Error(`The response to ${show(scrubber.request(sent))} was saved without its body in ${name}`)
      )
    })
  return HttpClient.makeWith(Effect.flatMap(answer), Effect.succeed as HttpClient.HttpClient.Preprocess<never, never>)
}
