/** The `HttpClient` that answers from a cassette. */
import * as HttpClient from "@effect/platform/HttpClient"
import type { HttpClientRequest } from "@effect/platform/HttpClientRequest"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { CurrentExchange } from "../../pipeline/transport/currentExchange.js"
import { StreamedResponse } from "../../pipeline/transport/platformResponse.js"
import { noBytes } from "../../protocol/bytes.js"
import { hidden, printable, shorten } from "../../protocol/redaction.js"
import { noNames } from "../../protocol/redaction/names.js"
import { makeSearch } from "../../protocol/redaction/search.js"
import { sentSecrets } from "../../protocol/redaction/sent.js"
import { distance } from "../editDistance.js"
import { readRequest } from "../sent.js"
import { isBodiless, noResponse, type ResponseEffect } from "../wrap.js"
import { asUtf8 } from "./bodyText.js"
import { Entries } from "./entries.js"
import { withLabels } from "./labels.js"
import type { RecordedExchange } from "./recording.js"
import { Scrubber } from "./scrub.js"
import { gapsIn, shapeOf } from "./shape.js"

const show = ({ method, requestBody, url }: RecordedExchange): string => {
  const body = requestBody?.length ? ` ${asUtf8(requestBody) ?? `(${requestBody.length} bytes)`}` : ""
  return printable(`${method} ${shorten(url, 300)}${shorten(body, 200)}`).replaceAll(encodeURI(hidden), hidden)
}

const miss = (
  name: string,
  sent: RecordedExchange,
  recording: ReadonlyArray<RecordedExchange>
): Effect.Effect<never> => {
  const wanted = show(sent)
  const nearest = recording
    .map((exchange) => ({ exchange, away: distance(show(exchange), wanted) }))
    .sort((a, b) => a.away - b.away)[0]
  if (nearest === undefined) return Effect.die(new Error(`No entry of ${name} matches ${wanted}\nIt has no entries`))
  const [recorded, actual] = [shapeOf(nearest.exchange), shapeOf(sent)]
  const parts = (["method", "base", "query", "body"] as const).filter((part) => !gapsIn(recorded[part], actual[part]))
  const differs = parts.join(" and ").replace("base", "URL") || "secrets"
  return Effect.die(
    new Error(`No entry of ${name} matches ${wanted}\nNearest, with another ${differs}:\n  ${show(nearest.exchange)}`)
  )
}

const play = (request: HttpClientRequest, exchange: RecordedExchange, body: Uint8Array): ResponseEffect => {
  const { fault, headers, unfinished } = exchange
  const error =
    fault &&
    Object.assign(new Error(fault.message), { code: fault.code, syscall: fault.unsent ? "connect" : undefined })
  if (exchange.status === 0) return error ? noResponse(request, error) : Effect.never
  // A browser notes a 304 with the body from its cache, which this client does not have.
  const conditional = "if-none-match" in request.headers || "if-modified-since" in request.headers
  const status = exchange.status === 304 && body.length > 0 && !conditional ? 200 : exchange.status
  const start = body.length === 0 || isBodiless(request.method, status) ? Stream.empty : Stream.sync(() => body.slice())
  const end = error ? Stream.fail(error) : unfinished && status < 300 ? Stream.never : Stream.empty
  return Effect.succeed(new StreamedResponse(request, status, headers, Stream.concat(start, end)))
}

/** Answers from recorded exchanges. Those for one request come in order, and the last repeats. */
export const makePlayer = (name: string, recording: ReadonlyArray<RecordedExchange>): HttpClient.HttpClient => {
  const used = new Set<number>()
  const entries = new Entries(recording, used)
  // A browser's HAR still holds its secrets, which a test does not send. What is one depends on the client.
  const scrubbed = new WeakMap<object, Entries>()
  const answer = (request: HttpClientRequest): ResponseEffect =>
    Effect.gen(function* () {
      const { body, headers, method, url } = yield* readRequest(request)
      const sent: RecordedExchange = {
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
      const current = Option.getOrUndefined(yield* Effect.serviceOption(CurrentExchange))
      const call = current?.request.call
      const names = call?.clientState.secrets.names ?? noNames
      const withoutSecrets = (): Entries => {
        const client = call?.clientState ?? noNames
        if (!scrubbed.has(client)) {
          const scrubber = new Scrubber(names)
          const safe = recording.map((exchange) => scrubber.request(exchange))
          scrubbed.set(client, new Entries(withLabels(safe, recording), used, true))
        }
        return scrubbed.get(client)!
      }
      const isCredential = (value: string): boolean => call?.callSecrets.isCredential(value) === true
      const printer = (): Scrubber =>
        new Scrubber(names, makeSearch([...(call?.callSecrets.known() ?? []), ...sentSecrets(headers, url, names)]))

      const wanted = shapeOf(sent)
      const found = entries.find(wanted, isCredential) ?? withoutSecrets().find(wanted, isCredential)
      if (found === undefined) {
        const scrubber = printer()
        return yield* miss(
          name,
          scrubber.request(sent),
          recording.map((exchange) => scrubber.request(exchange))
        )
      }
      const shown = (): string => show(printer().request(sent))
      if (found.doubt) yield* Effect.logWarning(`${name} may give the wrong response to ${shown()}: ${found.doubt}`)
      const exchange = recording[found.position]!
      if (exchange.body !== undefined) return yield* play(request, exchange, exchange.body)
      return yield* Effect.die(new Error(`The response to ${shown()} was saved without its body in ${name}`))
    })
  return HttpClient.makeWith(Effect.flatMap(answer), Effect.succeed as HttpClient.HttpClient.Preprocess<never, never>)
}
