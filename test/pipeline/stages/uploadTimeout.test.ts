import { expect, it } from "@effect/vitest"
import { Duration, Effect, Schedule, Stream } from "effect"
import { Body, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, stubbed } from "../../support/movies.js"

const upload = Endpoint.post("/file", { body: Body.stream })
const slowly = Stream.repeatValue(Uint8Array.of(1)).pipe(Stream.take(4), Stream.schedule(Schedule.spaced("20 seconds")))

it.effect.each([
  [slowly, {}, undefined, 80],
  [Stream.concat(slowly, Stream.never), {}, "Timeout", 110],
  [slowly, { totalTimeout: "50 seconds" }, "Timeout", 50]
])(
  "an upload times out only where it stands still, or at the total timeout (%#)",
  ([stream, options, reason, seconds]) =>
    Effect.map(
      elapsing(Effect.timed(Effect.merge(Movies.call(upload, { body: { stream } }, options)))),
      ([took, result]) => expect([result?.reason, Duration.toSeconds(took)]).toEqual([reason, seconds])
    ).pipe(stubbed([Stub.on(upload, Stub.ok())]))
)
