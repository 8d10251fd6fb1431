/** The streams of the events section: what the server sends, and what each client is to make of it. */

/** One kind of stream. */
export interface Feed {
  readonly label: string
  readonly format: "sse" | "ndjson"
  /** How many streams a client reads at once. */
  readonly streams: number
  /** The events of one stream. */
  readonly count: number
  /** Whether each event is written alone, after a pause, as the tokens of a language model are. */
  readonly paced: boolean
}

/** Every kind of stream, by its path. */
export const feeds = {
  burst: { label: "Server-sent events in bulk", format: "sse", streams: 4, count: 5000, paced: false },
  paced: { label: "Server-sent events one at a time", format: "sse", streams: 32, count: 100, paced: true },
  lines: { label: "NDJSON in bulk", format: "ndjson", streams: 4, count: 5000, paced: false }
} satisfies Record<string, Feed>

/** The path of a kind of stream. */
export type FeedName = keyof typeof feeds

/** The clients, by their names. The peers read NDJSON by splitting its text at each line break. */
export const readers = {
  ours: "effect-networking, NodeTransport",
  "ours-fetch": "effect-networking, FetchTransport",
  undici: "undici.request + eventsource-parser + zod",
  fetch: "fetch + eventsource-parser + zod"
}

/** A client's name. */
export type ReaderName = keyof typeof readers

const words = ["The", " keeper", " of", " a", " lighthouse", " finds", " a", " map", " in", " a", " café", "."]

/** The data of an event, in the shape of a piece of a chat completion. */
export const piece = (index: number) => ({
  id: "chatcmpl-8f3a1c7e5b2d4a69",
  object: "chat.completion.chunk",
  created: 1_700_000_000 + index,
  model: "example-1",
  choices: [{ index: 0, delta: { content: words[index % words.length]! }, finish_reason: null }]
})
