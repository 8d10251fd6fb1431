import type { EventTurn } from "../measured/events.js"
import { type FeedName, feeds, type ReaderName, readers } from "../measured/eventWorkload.js"
import { start, takeTurns } from "../processes.js"
import { format, median, table } from "../report.js"
import type { Section } from "../section.js"

/** Client CPU for each event of a stream, against `eventsource-parser` with zod. */
export const events: Section = async (folder, { rounds, seconds }) => {
  const url = await (await start<{}, string>(folder, "eventServer"))({})
  const clients = []
  for (const name of Object.keys(readers) as Array<ReaderName>) {
    const row: Record<string, string> = { Client: readers[name] }
    clients.push({ row, ask: await start<EventTurn, number>(folder, "events", [name, url]) })
  }
  for (const feed of Object.keys(feeds) as Array<FeedName>) {
    // An uncounted round lets V8 optimize. A paced stream needs longer, since it has fewer events in a second.
    await Promise.all(clients.map(({ ask }) => ask({ feed, seconds: feeds[feed].paced ? 5 : 2 })))
    const micros = await takeTurns(clients, { feed, seconds }, rounds)
    clients.forEach(({ row }, at) => (row[feeds[feed].label] = format(median(micros[at]!), 1)))
  }
  table(
    `CPU µs an event, median of ${rounds} rounds of ${seconds} s`,
    clients.map(({ row }) => row)
  )
}
