/** One client of the events section. It validates every event, and its consumer sees them one by one. */
import { answer } from "./answer.js"
import { type FeedName, feeds, type ReaderName } from "./eventWorkload.js"

/** Reads one stream to its end. */
type Read = (feed: FeedName, see: (piece: { readonly created: number }) => void) => Promise<void>

const [name, baseUrl] = process.argv.slice(2) as [ReaderName, string]

const ours = async (): Promise<Read> => {
  const { Effect, Layer, ManagedRuntime, Schema, Stream } = await import("effect")
  const { ApiClient, Endpoint, EventStream, FetchTransport } = await import("effect-networking")
  const transport = name === "ours" ? (await import("effect-networking/node")).NodeTransport : FetchTransport
  const Piece = Schema.Struct({
    id: Schema.String,
    object: Schema.Literal("chat.completion.chunk"),
    created: Schema.Int,
    model: Schema.String,
    choices: Schema.Array(
      Schema.Struct({
        index: Schema.Int,
        delta: Schema.Struct({ content: Schema.optional(Schema.String) }),
        finish_reason: Schema.NullOr(Schema.String)
      })
    )
  })
  const params = Schema.Struct({ feed: Schema.String })
  const events = Endpoint.get("/:feed", { params, success: EventStream.sse(Piece) })
  const lines = Endpoint.get("/:feed", { params, success: EventStream.ndjson(Piece) })
  class Chat extends ApiClient.Tag("Chat")<Chat>() {}
  const runtime = ManagedRuntime.make(Layer.provide(Chat.layer({ baseUrl }), transport.layer()))
  return (feed, see) =>
    runtime.runPromise(
      feeds[feed].format === "sse"
        ? Stream.runForEach(Chat.stream(events, { params: { feed } }), ({ data }) => Effect.sync(() => see(data)))
        : Stream.runForEach(Chat.stream(lines, { params: { feed } }), (line) => Effect.sync(() => see(line)))
    )
}

const peer = async (): Promise<Read> => {
  const { createParser } = await import("eventsource-parser")
  const { z } = await import("zod")
  const undici = name === "undici" ? await import("undici") : undefined
  const Piece = z.object({
    id: z.string(),
    object: z.literal("chat.completion.chunk"),
    created: z.int(),
    model: z.string(),
    choices: z.array(
      z.object({
        index: z.int(),
        delta: z.object({ content: z.string().optional() }),
        finish_reason: z.string().nullable()
      })
    )
  })
  return async (feed, see) => {
    const take = (json: string): void => see(Piece.parse(JSON.parse(json)))
    let rest = ""
    const feedLines = (text: string): void => {
      const lines = (rest + text).split("\n")
      rest = lines.pop()!
      lines.forEach(take)
    }
    const parse = feeds[feed].format === "sse" ? createParser({ onEvent: ({ data }) => take(data) }).feed : feedLines
    const { body } = await (undici?.request ?? fetch)(`${baseUrl}/${feed}`)
    const decoder = new TextDecoder()
    for await (const chunk of body as AsyncIterable<Uint8Array>) parse(decoder.decode(chunk, { stream: true }))
  }
}

const read = await (name.startsWith("ours") ? ours() : peer())

/** One turn of one client. Its answer is the CPU of an event in microseconds, for all threads, user and system. */
export interface EventTurn {
  readonly feed: FeedName
  readonly seconds: number
}

answer(async ({ feed, seconds }: EventTurn) => {
  const { count, streams } = feeds[feed]
  const before = process.cpuUsage()
  const until = performance.now() + seconds * 1000
  let events = 0
  const lane = async (): Promise<void> => {
    do {
      const times: Array<number> = []
      await read(feed, ({ created }) => times.push(created))
      if (times.length !== count || times.at(-1)! - times[0]! !== count - 1) throw new Error(`Wrong events for ${feed}`)
      events += count
    } while (performance.now() < until)
  }
  await Promise.all(Array.from({ length: streams }, lane))
  const { system, user } = process.cpuUsage(before)
  return (user + system) / events
})
