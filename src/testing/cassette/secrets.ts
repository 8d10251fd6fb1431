/**
 * Decides which values to hide in a whole recording. It runs at the end, since a value may prove to be a secret only
 * when it is used, as a token that a login gave under a name of its own.
 */
import type { CallState } from "../../pipeline/callState.js"
import { couldBeSecret } from "../../protocol/redaction/looks.js"
import type { Names } from "../../protocol/redaction/names.js"
import { makeSearch, mergeRanges, type Search } from "../../protocol/redaction/search.js"
import { sentSecrets } from "../../protocol/redaction/sent.js"
import { withLabels } from "./labels.js"
import type { RecordedExchange } from "./recording.js"
import { Scrubber } from "./scrub.js"

/** A shorter secret would match ordinary text in other exchanges, and is hidden in those of its own call only. */
const isDistinct = (value: string): boolean => value.length >= 8

const either =
  (first: Search, second: Search): Search =>
  (text) =>
    mergeRanges([...first(text), ...second(text)])

/** `calls` has the call that made each exchange, where a client made it. */
export const withoutSecrets = (
  recording: ReadonlyArray<RecordedExchange>,
  calls: ReadonlyArray<CallState | undefined>,
  own: Names
): ReadonlyArray<RecordedExchange> => {
  const all = [own, ...new Set(calls.flatMap((call) => call?.clientState.secrets.names ?? []))]
  const names = {
    secret: new Set(all.flatMap(({ secret }) => [...secret])),
    keep: new Set(all.flatMap(({ keep }) => [...keep]))
  }
  const known = recording.map(({ requestHeaders, url }, index) => [
    ...(calls[index]?.callSecrets.known(names) ?? []),
    ...sentSecrets(requestHeaders, url, names)
  ])

  const everywhere = new Set(known.flat().filter(isDistinct))
  // A replayed response gives the program `<redacted>` for these values, so requests that send them back must match any
  // value there.
  const inRequests = new Set<string>()
  const finder = new Scrubber(names, undefined, (value, kind) => {
    if (!isDistinct(value)) return
    const isToken = kind === "listed" || (kind === "secret" && couldBeSecret(value))
    ;(isToken ? everywhere : inRequests).add(value)
  })
  for (const exchange of recording) finder.response(finder.request(exchange))

  const [searchAll, searchGuesses] = [makeSearch(everywhere), makeSearch(inRequests)]
  const safe = recording.map((exchange, index) => {
    const short = known[index]!.filter((value) => !isDistinct(value))
    const search = short.length === 0 ? searchAll : either(searchAll, makeSearch(short))
    const request = new Scrubber(names, inRequests.size === 0 ? search : either(search, searchGuesses)).request(
      exchange
    )
    return new Scrubber(names, search).response(request)
  })
  return withLabels(safe, recording)
}
