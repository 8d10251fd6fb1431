import { create } from "@bufbuild/protobuf"
import { type Effect, Option, Stream } from "effect"
import { ApiClient, type CallError } from "effect-networking"
import { Grpc } from "effect-networking/grpc"
import { Stub } from "effect-networking/testing"
import { expectTypeOf } from "vitest"
import { type Note, Notes, NoteSchema, type Reason, ReasonSchema } from "./fixtures/notes_pb.js"

class Api extends ApiClient.Tag("Api")<Api>() {}
const notes = Grpc.service(Notes, { details: [ReasonSchema], methods: { add: { idempotent: true } } })
type Failed = CallError<Grpc.Failure<Reason>>

expectTypeOf(Api.call(notes.get, { body: { text: "a" } })).toEqualTypeOf<Effect.Effect<Note, Failed, Api>>()
expectTypeOf(Api.stream(notes.list, { body: {} })).toEqualTypeOf<Stream.Stream<Note, Failed, Api>>()
expectTypeOf(Api.call(notes.import, { body: Stream.make({ count: 1 }) })).toEqualTypeOf<
  Effect.Effect<Note, Failed, Api>
>()
expectTypeOf(Api.stream(notes.chat, { body: Stream.never })).toEqualTypeOf<Stream.Stream<Note, Failed, Api>>()
expectTypeOf(Api.call(Grpc.service(Notes).get, { body: {} })).toEqualTypeOf<
  Effect.Effect<Note, CallError<Grpc.Failure>, Api>
>()
Api.call(notes.ping)

declare const failure: Option.Option<Grpc.Failure<Reason>>
for (const detail of Option.getOrThrow(failure).details) {
  if (detail.$typeName === "notes.v1.Reason") expectTypeOf(detail.field).toEqualTypeOf<string>()
}

// @ts-expect-error a message with fields must be given
Api.call(notes.get)
// @ts-expect-error there is no such field
Api.call(notes.get, { body: { title: "a" } })
// @ts-expect-error the count is a number
Api.call(notes.get, { body: { count: "1" } })
// @ts-expect-error the method takes a Stream
Api.call(notes.import, { body: {} })
// @ts-expect-error there is no such method
Grpc.service(Notes, { methods: { remove: {} } })

Stub.on(notes.get, Stub.ok({ tags: ["a"], replies: [{ id: 1n }], owner: { case: "system", value: { field: "f" } } }))
Stub.on(notes.get, Stub.ok({ extra: { a: [1, { b: null }] } }))
Stub.on(notes.get, [Stub.error("unavailable"), Stub.ok(create(NoteSchema))])
Stub.on(notes.get, Stub.error("not_found", "gone", { details: [create(ReasonSchema)] }))
Stub.on(notes.get, ({ body }) => (body.text ? Stub.ok({ text: body.text }) : Stub.error("invalid_argument")))
Stub.on(notes.list, Stub.ok([{ text: "a" }, {}]))
Stub.on(notes.list, Stub.ok(Stream.concat(Stream.make({ text: "a" }), Stream.fail({ code: "aborted" } as const))))
Stub.on(notes.chat, ({ body }) => Stub.ok(Stream.map(Stream.orDie(body), ({ text }) => ({ text: `${text}!` }))))
// @ts-expect-error the text is no number
Stub.on(notes.get, Stub.ok({ text: 1 }))
// @ts-expect-error the method gives a list
Stub.on(notes.list, Stub.ok({ text: "a" }))
// @ts-expect-error there is no such code
Stub.on(notes.get, Stub.error("missing"))
// @ts-expect-error the service does not list this detail
Stub.on(notes.get, Stub.error("aborted", "", { details: [create(NoteSchema)] }))
