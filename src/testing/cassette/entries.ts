/**
 * Finds the entry of a cassette that answers a request, in a time that does not grow with the cassette. Entries for one
 * request come in order, and the last repeats. Where a redacted value leaves the choice open, it says so.
 */
import { hidden } from "../../protocol/redaction.js"
import { isSecretPair, mentionsSecret, noNames } from "../../protocol/redaction/names.js"
import { isOAuth, kindOfPair } from "../../protocol/redaction/places.js"
import { digestOf, isDigest } from "./labels.js"
import type { RecordedExchange } from "./recording.js"
import { type Gap, gapsIn, keyOf, type Layout, layoutOf, type Shape, shapeOf } from "./shape.js"

/** Positions in the cassette, in order. */
class PositionQueue {
  readonly positions: Array<number> = []
  private at = 0

  firstUnused(used: ReadonlySet<number>): number | undefined {
    while (used.has(this.positions[this.at]!)) this.at++
    return this.positions[this.at]
  }

  get last(): number {
    return this.positions.at(-1)!
  }
}

/** The entries whose requests look the same. */
interface Group {
  readonly shape: Shape
  readonly all: PositionQueue
  /** The entries by their labels, which tell what was redacted apart. A cassette need not have them. */
  readonly byLabels: Map<string, PositionQueue>
  /** The entry that was last given for each set of values in the gaps. */
  readonly given: Map<string, number>
  answersDiffer: boolean
  doubted: boolean
}

interface Match {
  readonly group: Group
  readonly gaps: ReadonlyArray<Gap>
}

export interface Found {
  readonly position: number
  /** Why this entry may be another request's. Given once for each recorded request. */
  readonly doubt: string | undefined
}

const inMap = <K, V>(map: Map<K, V>, key: K, make: () => V): V => {
  if (!map.has(key)) map.set(key, make())
  return map.get(key)!
}

const sameAnswer = (a: RecordedExchange, b: RecordedExchange): boolean =>
  a.status === b.status &&
  a.headers["location"] === b.headers["location"] &&
  a.body?.length === b.body?.length &&
  a.body?.every((byte, at) => byte === b.body![at]) !== false

/**
 * Whether an ordinary value matched a redacted one, as `?key=size` matches `?key=<redacted>`. With `differs`, the
 * recording is known to have had another value, so the value is ordinary unless its name always means a secret.
 */
const isOrdinary = ({ name, value }: Gap, { body, query }: Shape, differs: boolean): boolean => {
  if ((name !== "code" && !mentionsSecret(name)) || value.includes(hidden)) return false
  const names = [query, body].flatMap((part) => (typeof part === "object" ? Object.keys(part ?? {}) : []))
  const oauth = name === "code" && names.some((other) => isOAuth(`${other}=`))
  const kind = kindOfPair(name, value, noNames, oauth)
  return differs ? kind !== "secret" : !isSecretPair(kind, value)
}

const sizeOf = (gaps: ReadonlyArray<Gap>): number => gaps.reduce((sum, { value }) => sum + value.length, 0)

export class Entries {
  /** By the method and the URL where that has no gap, then by the layout of the gaps, then by all that is left. */
  private readonly index = new Map<
    string,
    Map<string, { layout?: Layout | undefined; groups: Map<string, Array<Group>> }>
  >()

  /** `used` holds the positions that have been given. A fallback is asked once the real values have failed to match. */
  constructor(
    private readonly recording: ReadonlyArray<RecordedExchange>,
    private readonly used: Set<number>,
    private readonly isFallback: boolean = false
  ) {
    const groups = new Map<string, Group>()
    recording.forEach((exchange, position) => {
      const shape = shapeOf(exchange)
      const group = inMap(groups, keyOf(shape), () => this.addGroup(shape))
      group.answersDiffer ||= !sameAnswer(recording[group.all.positions[0] ?? position]!, exchange)
      group.all.positions.push(position)
      if (exchange.labels)
        inMap(group.byLabels, exchange.labels.join(), () => new PositionQueue()).positions.push(position)
    })
  }

  private addGroup(shape: Shape): Group {
    const group = {
      shape,
      all: new PositionQueue(),
      byLabels: new Map(),
      given: new Map(),
      answersDiffer: false,
      doubted: false
    }
    const layout = layoutOf(shape)
    const layouts = inMap(this.index, shape.base.includes(hidden) ? "" : shape.base, () => new Map())
    const { groups } = inMap(layouts, keyOf(layout), () => ({ layout, groups: new Map<string, Array<Group>>() }))
    inMap(groups, keyOf(shape, layout), (): Array<Group> => []).push(group)
    return group
  }

  /** The groups that fit, with the closest first. */
  private matches(wanted: Shape): ReadonlyArray<Match> {
    const fitting = [wanted.base, ""]
      .flatMap((base) => [...(this.index.get(base)?.values() ?? [])])
      .flatMap(({ groups, layout }) => groups.get(keyOf(wanted, layout)) ?? [])
      .flatMap((group) => {
        const gaps = gapsIn(group.shape, wanted)
        return gaps ? [{ group, gaps }] : []
      })
    // A redacted part of a path would also fit a longer path.
    const fixed = ({ group }: Match): number => group.shape.base.replaceAll(hidden, "").length
    const most = fitting.reduce((best, match) => Math.max(best, fixed(match)), 0)
    return fitting.filter((match) => fixed(match) === most).sort((a, b) => sizeOf(a.gaps) - sizeOf(b.gaps))
  }

  /** The entries that were recorded with the very values that the request has, where the labels can tell. */
  private sameValues({ gaps, group }: Match): PositionQueue | undefined {
    const labels = this.recording[group.all.last]!.labels
    if (!labels?.some(isDigest)) return undefined
    return group.byLabels.get(gaps.map(({ value }, at) => (labels[at] === "" ? "" : digestOf(value))).join())
  }

  /** `isCredential` says whether a value is one of the client's, which a test may well replace with a dummy. */
  find(wanted: Shape, isCredential: (value: string) => boolean): Found | undefined {
    const [closest, ...others] = this.matches(wanted)
    if (closest === undefined) return undefined
    const { used } = this
    // Without labels, a cassette may have one request both with and without a value, such as a cookie's, redacted.
    const candidates = [closest, ...others.filter(({ group }) => group.byLabels.size === 0)]
    const match =
      candidates.find(({ group }) => group.all.firstUnused(used) !== undefined) ??
      candidates.reduce((a, b) => (b.group.all.last > a.group.all.last ? b : a))
    const { gaps, group } = match
    const own = this.sameValues(match)
    const values = keyOf(gaps.map(({ value }) => (isCredential(value) ? "" : value)))
    const position = own
      ? (own.firstUnused(used) ?? own.last)
      : (group.all.firstUnused(used) ?? group.given.get(values) ?? group.all.last)
    used.add(position)
    if (own) return { position, doubt: undefined }
    group.given.set(values, position)

    const ordinary = gaps.find((gap) => isOrdinary(gap, wanted, this.isFallback) && !isCredential(gap.value))
    const doubt = ordinary
      ? `it may have been recorded with another value for \`${ordinary.name}\``
      : group.byLabels.size > 1 && group.answersDiffer
        ? "several recorded requests differ only in redacted values, so they are answered in the recorded order"
        : group.byLabels.size <= 1 && group.given.size > 1
          ? "an earlier request differed from it only in redacted values, so the two cannot be told apart"
          : undefined
    const isNews = doubt !== undefined && !group.doubted
    group.doubted ||= isNews
    return { position, doubt: isNews ? doubt : undefined }
  }
}
