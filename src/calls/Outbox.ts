/**
 * The public outbox: writes that are stored first, and sent in order once online. This file makes its tag, and
 * outbox/service.ts builds the service.
 */
import type { KeyValueStore } from "@effect/platform/KeyValueStore"
import type * as ConfigError from "effect/ConfigError"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import type { Client } from "../client/ApiClient.js"
import type { Endpoint } from "../endpoint/types.js"
import type { Connectivity } from "../middleware/connectivity/service.js"
import type { Lock } from "../storage/Lock.js"
import { makeOutbox } from "./outbox/service.js"
import type { Endpoints, Options, Outbox } from "./outbox/types.js"

export type { Endpoints, EnqueueOptions, Failure, Options, Outbox, State, Unreadable, Write } from "./outbox/types.js"

type ServicesOf<T> = T extends Endpoint<infer _Input, unknown, unknown, infer R> ? R : never

/** The class that `Outbox.Tag` gives. */
export interface TagClass<Self, Id extends string, E extends Endpoints>
  extends Context.TagClass<Self, Id, Outbox<E>>, Outbox<E, Self> {
  /** The outbox on the store in scope. It sends through `client` for as long as the Layer is open. */
  readonly layer: <Needs = never, R = never>(
    client: Client<Needs>,
    options?: Options<R>
  ) => Layer.Layer<
    Self,
    ConfigError.ConfigError,
    Needs | R | ServicesOf<E[keyof E]> | Connectivity | KeyValueStore | Lock
  >
}

/** Names an outbox and its endpoints: `class Edits extends Outbox.Tag("Edits", { rate })<Edits>() {}`. */
export const Tag =
  <const Id extends string, E extends Endpoints>(id: Id, endpoints: E) =>
  <Self>(): TagClass<Self, Id, E> => {
    const tag = Context.Tag(id)<Self, Outbox<Endpoints>>()
    const members: Outbox<Endpoints, Self> = {
      enqueue: (name, ...rest) => Effect.flatMap(tag, (outbox) => outbox.enqueue(name, ...rest)),
      state: Stream.unwrap(Effect.map(tag, (outbox) => outbox.state)),
      drained: Effect.flatMap(tag, (outbox) => outbox.drained),
      retry: (write) => Effect.flatMap(tag, (outbox) => outbox.retry(write)),
      discard: (write) => Effect.flatMap(tag, (outbox) => outbox.discard(write)),
      adopt: (write) => Effect.flatMap(tag, (outbox) => outbox.adopt(write))
    }
    const layer = (client: object, options: Options = {}): Layer.Layer<Self, unknown, unknown> =>
      Layer.scoped(tag, makeOutbox(id, endpoints, client, options))
    // The endpoints' types say what their schemas give. Below this point they are data, so they are cast here, once.
    return Object.assign(tag, members, { layer }) as unknown as TagClass<Self, Id, E>
  }
