import { expect, it } from "@effect/vitest"
import { Effect, Schedule, Schema, Stream } from "effect"
import { Decoder, Endpoint } from "effect-networking"
import { Stub } from "effect-networking/testing"
import { elapsing, Movies, renew, stubbed, User, withSession } from "../support/movies.js"

const text = Endpoint.get("/text", { success: Decoder.text })
const ticks = Stub.stream(Stream.make("a", "b", "c", "d").pipe(Stream.schedule(Schedule.spaced("20 seconds"))))
const read = (reply, options?, each = Effect.void) =>
  elapsing(Effect.merge(Stream.mkString(Stream.tap(Movies.stream(text, {}, options), () => each)))).pipe(
    stubbed([Stub.on(text, reply)])
  )

it.effect("a stream may outlast the timeout while it is not idle, however slowly it is read", () =>
  Effect.gen(function* () {
    expect(yield* read(ticks)).toBe("abcd")
    expect(yield* read(ticks, {}, Effect.sleep("1 minute"))).toBe("abcd")
    expect((yield* read(ticks, { timeout: "19 seconds" })).message).toContain("Timeout: the body was idle for 19000 ms")
    expect((yield* read(ticks, { totalTimeout: "70 seconds" })).message).toContain("the call took more than 70000 ms")
  })
)

it.effect.each([Buffer.from("\ufeffé€😀"), Buffer.from("é€😀"), Buffer.from("\ufeffé€😀", "utf16le")])(
  "text is the same when it comes byte by byte (%#)",
  (bytes) =>
    Effect.map(read(Stub.stream(Stream.fromIterable([...bytes].map((byte) => Uint8Array.of(byte))))), (all) =>
      expect(all).toBe("é€😀")
    )
)

it.effect("text that ends inside a character is a DecodingError", () =>
  Effect.map(read(Stub.raw(Buffer.from("a€").subarray(0, 3))), (error) => expect(error._tag).toBe("DecodingError"))
)

it.effect("a JSON list is streamed as its items, after a refresh and within the size limit", () => {
  const list = Endpoint.get("/list", { success: Schema.Array(Schema.Int) })
  return Effect.gen(function* () {
    yield* User.signIn({ accessToken: "a1", refreshToken: "r1" })
    expect([...(yield* Stream.runCollect(Movies.stream(list)))]).toEqual([1, 2])
    expect((yield* Effect.flip(Stream.runDrain(Movies.stream(list, {}, { maxResponseBytes: 2 })))).reason).toBe(
      "TooLarge"
    )
  }).pipe(
    withSession([
      Stub.on(list, [Stub.status(401), Stub.ok([1, 2]), Stub.ok([1, 2])]),
      Stub.on(renew, Stub.ok({ accessToken: "a2" }))
    ])
  )
})
