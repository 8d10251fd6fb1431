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
import { Scrubber } from "./scrub.js"
import type { Take } from "./tape.js"

/** A shorter secret would match ordinary text in other exchanges, and is hidden in those of its own call only. */
const isDistinct = (value: string): boolean => value.length >= 8

const either =
  (first: Search, second: Search): Search =>
  (text) =>
    mergeRanges([...first(text), ...second(text)])

/** `calls` has the call that made each exchange, where a client made it. */
export const withoutSecrets = (
  takes: ReadonlyArray<Take>,
  calls: ReadonlyArray<CallState | undefined>,
  own: Names
): ReadonlyArray<Take> => {
  const all = [own, ...new Set(calls.flatMap((call) => call?.clientState.secrets.names ?? []))]
  const names = {
    secret: new Set(all.flatMap(({ secret }) => [...secret])),
    keep: new Set(all.flatMap(({ keep }) => [...keep]))
  }
  const known = takes.map(({ requestHeaders, url }, index) => [
    ...(calls[index]?.callSecrets.known(names) ?? []),
    ...sentSecrets(requestHeaders, url, names)
  ])

  const everywhere = new Set(known.flat().filter(isDistinct))
  // A replay hands the program `<redacted>` for a guess, so the requests that pass it on must have a gap for it.
  const inRequests = new Set<string>()
  const finder = new Scrubber(names, undefined, (value, kind) => {
    if (!isDistinct(value)) return
    const isToken = kind === "listed" || (kind === "secret" && couldBeSecret(value))
    ;(isToken ? everywhere : inRequests).add(value)
  })
  for (const take of takes) finder.response(finder.request(take))

  const [searchAll, searchGuesses] = [makeSearch(everywhere), makeSearch(inRequests)]
  const safe = takes.map((take, index) => {
    const short = known[index]!.filter((value) => !isDistinct(value))
    const search = short.length === 0 ? searchAll : either(searchAll, makeSearch(short))
    const request = new Scrubber(names, inRequests.size === 0 ? search : either(search, searchGuesses)).request(take)
    return new Scrubber(names, search).response(request)
  })
  return withLabels(safe, takes)
}
